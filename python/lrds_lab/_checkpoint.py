"""A file of every evaluation so far.

A run is a function of its settings and of the density's answers. So a second run asks the same
questions, and is answered from the file until it has caught up. Some of those answers are computed
again, from every part of the run, to show that the density is still the same.
"""

import hashlib
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager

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
# One stored answer in so many is checked: if the code is the file's own, and if that is not known.
SPACING_OF_KNOWN_CODE = 16
SPACING_OF_UNKNOWN_CODE = 4
# They are evaluated so many at a time.
CHECKED_AT_ONCE = 256
# A value may differ by this many nats, and by this share of its depth below the highest.
TOLERANCE, DEPTH_TOLERANCE = 1e-4, 1e-6


@contextmanager
def checkpoint(
    path: str | os.PathLike[str],
    evaluate: Evaluate,
    least: int,
    code: dict[str, bytes],
    trusts_code: bool,
) -> Iterator[Evaluate]:
    """The file is this process's alone until the end. `code` is what `code_digests` gave."""
    try:
        file = sqlite3.connect(os.path.abspath(path), timeout=0)
    except sqlite3.Error as error:
        raise OSError(f"{path}: cannot open the checkpoint: {error}") from None
    try:
        replay = Checkpoint(os.fspath(path), file, evaluate, least, code, trusts_code)
        try:
            yield replay
            replay.check()
        finally:
            with replay.explained():
                file.commit()
    finally:
        file.close()


class Checkpoint:
    """An `Evaluate` that hands `evaluate` at first `least` points at a time, and keeps its answers."""

    def __init__(
        self,
        path: str,
        file: sqlite3.Connection,
        evaluate: Evaluate,
        least: int,
        code: dict[str, bytes],
        trusts_code: bool,
    ):
        self.path, self.file, self.evaluate = path, file, evaluate
        self.least = self.size = least
        self.written = time.monotonic()
        with self.explained():
            self.lock()
            witnesses = file.execute("select point, value from witnesses").fetchall()
            has_code = file.execute("select 1 from sqlite_master where name = 'code'").fetchone()
            known = dict(file.execute("select name, digest from code")) if has_code else {}
        edited = sorted(name for name in known.keys() & code.keys() if known[name] != code[name])
        if edited and witnesses and not trusts_code:
            raise ValueError(
                f"{path}: `{edited[0]}` has changed since this checkpoint was written, so it may be "
                "of another density. Delete it, or name another. If no value of the density has "
                "changed, add `trust_checkpoint=True`"
            )
        self.spacing = SPACING_OF_KNOWN_CODE if code and code == known else SPACING_OF_UNKNOWN_CODE
        # What is to be recorded with the first new answer.
        self.code = code
        self.highest = max((value for _, value in witnesses), default=-np.inf)
        # Stored points with their values, which are yet to be computed again.
        self.unchecked = [(np.frombuffer(point), value) for point, value in witnesses]

    def lock(self) -> None:
        is_new = os.path.getsize(self.path) == 0
        self.file.execute("pragma locking_mode = exclusive")
        if not is_new and not self.file.execute("select 1 from sqlite_master").fetchone():
            raise sqlite3.DatabaseError("it has another format")
        self.file.executescript(SCHEMA if is_new else "begin exclusive; commit;")
        *marks, pages, page_size, state = (
            self.file.execute(f"pragma {name}").fetchone()[0]
            for name in ("application_id", "user_version", "page_count", "page_size", "quick_check")
        )
        if marks != [APPLICATION_ID, VERSION]:
            raise sqlite3.DatabaseError("it has another format")
        if state != "ok" or os.path.getsize(self.path) < pages * page_size:
            raise sqlite3.DatabaseError("it is cut short or damaged")

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            name = getattr(error, "sqlite_errorname", "")
            if name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
                raise OSError(
                    f"{self.path}: this checkpoint is locked: it is in use by another run or "
                    "program. Give each run a file of its own"
                ) from None
            if isinstance(error, sqlite3.OperationalError) and name != "SQLITE_ERROR":
                raise OSError(f"{self.path}: cannot write the checkpoint: {error}") from None
            cause = "it is cut short or damaged" if name == "SQLITE_CORRUPT" else error
            raise ValueError(f"{self.path}: this cannot serve as a checkpoint: {cause}") from None

    def __call__(self, points: Array, wants_gradient: bool) -> Array:
        request = hashlib.blake2b(
            points.tobytes() + bytes([wants_gradient]), digest_size=16
        ).digest()
        width = 1 + wants_gradient * points.shape[1]
        with self.explained():
            stored = self.file.execute(
                "select rows from answers where request = ? order by first", [request]
            ).fetchall()
        pieces = [np.frombuffer(rows).reshape(-1, width) for (rows,) in stored]
        done = sum(map(len, pieces))
        if any(len(point) != points.shape[1] for point, _ in self.unchecked[:1]):
            raise self.refusal()
        if done:
            # The request decides where they start, so that they do not keep to one lane of a batch.
            rows = slice(request[0] % self.spacing, done, self.spacing)
            self.unchecked += zip(points[rows].copy(), np.concatenate(pieces)[rows, 0])
        if done < len(points) or len(self.unchecked) >= CHECKED_AT_ONCE:
            self.check()
        while done < len(points):
            pieces.append(
                self.record(request, done, points[done : done + self.size], wants_gradient)
            )
            done += len(pieces[-1])
        return np.concatenate(pieces)

    def record(self, request: bytes, first: int, points: Array, wants_gradient: bool) -> Array:
        start = time.monotonic()
        rows = self.evaluate(points.copy(), wants_gradient)
        now = time.monotonic()
        with self.explained():
            if self.code:
                self.file.execute(
                    "create table if not exists code (name text primary key, digest blob)"
                )
                self.file.executemany("replace into code values (?, ?)", self.code.items())
                self.code = {}
            self.file.execute(
                "insert into answers values (?, ?, ?)", [request, first, rows.tobytes()]
            )
            self.witness(points, rows[:, 0])
            if now - self.written > PERIOD:
                self.file.commit()
                self.written = now
        if self.least > 1:
            self.size = max(self.least, min(4096, int(len(rows) * PERIOD / max(now - start, 1e-6))))
        return rows

    def witness(self, points: Array, values: Array) -> None:
        """Keeps the latest point and the highest, which are checked whatever the next run asks."""
        best = np.argmax(np.where(np.isfinite(values), values, -np.inf))
        if np.isfinite(values[best]):
            names = ["latest", "highest"] if values[best] > self.highest else ["latest"]
            self.highest = max(self.highest, values[best])
            rows = [(name, points[best].tobytes(), float(values[best])) for name in names]
            self.file.executemany("replace into witnesses values (?, ?, ?)", rows)

    def check(self) -> None:
        """Refuses the file if any stored value that is waiting comes out otherwise now."""
        if not self.unchecked:
            return
        points, then = (np.array(part) for part in zip(*self.unchecked))
        self.unchecked = []
        now = self.evaluate(points, False)[:, 0]
        with np.errstate(all="ignore"):
            # Rounding may depend on the size of a batch, and more so in single precision.
            is_single = (then.astype(np.float32) == then) & (now.astype(np.float32) == now)
            rounding = np.where(is_single, 1e-6, 1e-12) * abs(then)
            slack = TOLERANCE + DEPTH_TOLERANCE * abs(self.highest - then) + rounding
            is_near = np.isfinite(then) & (abs(now - then) <= slack)
        if not (is_near | (now == then) | (np.isnan(now) & np.isnan(then))).all():
            raise self.refusal()

    def refusal(self) -> ValueError:
        return ValueError(
            f"{self.path}: this checkpoint is of another density. Delete it, or name another"
        )
