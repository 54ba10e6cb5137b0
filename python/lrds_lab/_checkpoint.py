"""A file of every evaluation so far.

A run is a function of its settings and of the density's answers. So a second run asks the same
questions, and is answered from the file until it has caught up.
"""

import hashlib
import os
import sqlite3
import time

import numpy as np

from ._types import Array, Evaluate

APPLICATION_ID = int.from_bytes(b"LRDS")
VERSION = 1
# In seconds: the time between writes, and what one piece of a slow call should take.
PERIOD = 2.0
SCHEMA = f"""
begin;
create table answers (request blob, first integer, rows blob, primary key (request, first));
create table witnesses (name text primary key, point blob, value real);
pragma application_id = {APPLICATION_ID};
pragma user_version = {VERSION};
commit;
"""


class Checkpoint:
    """An `Evaluate` that hands `evaluate` at first `least` points at a time, and keeps its answers."""

    def __init__(self, path: str | os.PathLike[str], evaluate: Evaluate, dim: int, least: int):
        self.evaluate, self.least, self.size = evaluate, least, least
        self.written = time.monotonic()
        self.highest = -np.inf
        try:
            self.file = sqlite3.connect(os.path.abspath(path))
        except sqlite3.Error as error:
            raise OSError(f"{path}: cannot open the checkpoint: {error}") from None
        try:
            self.open(os.fspath(path), dim)
        except BaseException:
            self.file.close()
            raise

    def open(self, path: str, dim: int) -> None:
        try:
            if os.path.getsize(path) == 0:
                self.file.executescript(SCHEMA)
            marks = [
                self.file.execute(f"pragma {name}").fetchone()[0]
                for name in ("application_id", "user_version")
            ]
            if marks != [APPLICATION_ID, VERSION]:
                raise sqlite3.DatabaseError("it has another format")
            witnesses = self.file.execute("select point, value from witnesses").fetchall()
        except sqlite3.Error as error:
            raise ValueError(f"{path}: this cannot serve as a checkpoint: {error}") from None
        for stored, value in witnesses:
            point = np.frombuffer(stored)[None].copy()
            if point.size != dim or not np.isclose(self.evaluate(point, False)[0, 0], value, 1e-7):
                raise ValueError(
                    f"{path}: this checkpoint is of another density. Delete it, or name another"
                )
            self.highest = max(self.highest, value)

    def __call__(self, points: Array, wants_gradient: bool) -> Array:
        request = hashlib.blake2b(
            points.tobytes() + bytes([wants_gradient]), digest_size=16
        ).digest()
        width = 1 + wants_gradient * points.shape[1]
        stored = self.file.execute(
            "select rows from answers where request = ? order by first", [request]
        )
        pieces = [np.frombuffer(rows).reshape(-1, width) for (rows,) in stored]
        done = sum(map(len, pieces))
        while done < len(points):
            piece, start = points[done : done + self.size], time.monotonic()
            rows = self.evaluate(piece.copy(), wants_gradient)
            self.file.execute(
                "insert into answers values (?, ?, ?)", [request, done, rows.tobytes()]
            )
            self.witness(piece, rows[:, 0])
            pieces.append(rows)
            done += len(rows)
            now = time.monotonic()
            if self.least > 1:
                self.size = max(
                    self.least, min(4096, int(len(rows) * PERIOD / max(now - start, 1e-6)))
                )
            if now - self.written > PERIOD:
                self.file.commit()
                self.written = now
        return np.concatenate(pieces)

    def witness(self, points: Array, values: Array) -> None:
        """Keeps the latest point and the highest, by which a changed density will show."""
        best = np.argmax(np.where(np.isfinite(values), values, -np.inf))
        if np.isfinite(values[best]):
            names = ["latest", "highest"] if values[best] > self.highest else ["latest"]
            self.highest = max(self.highest, values[best])
            rows = [(name, points[best].tobytes(), float(values[best])) for name in names]
            self.file.executemany("replace into witnesses values (?, ?, ?)", rows)

    def close(self) -> None:
        self.file.commit()
        self.file.close()
