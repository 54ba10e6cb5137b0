"""What a run found."""

import json
import math
import os
import shutil
import tempfile
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from . import _table
from ._types import Array, Variables

FORMAT, VERSION = "lrds-lab result", 1
# How every such file begins.
MARK = json.dumps({"format": FORMAT}).removesuffix("}").encode()


class UnsoundWarning(UserWarning):
    """A result is not to be trusted."""


@dataclass(repr=False, eq=False)
class Result:
    """Weighted samples, what they show, and how far to trust that.

    Attributes:
        report: All of the lab's report, as in `report.json`.
        names: Of the columns of `samples`.
        samples: An (n, dim) array. Use it with `log_weights`, or take `resampled()`.
        log_weights: The log of their exponentials' mean is `log_z`.
        modes: The mode that each sample is in.
        variables: The samples by name, each with a first axis of length n. Those of a NumPyro or
            PyMC model have their own shapes, and include its deterministic variables.
    """

    report: dict[str, Any]
    names: list[str]
    samples: Array
    log_weights: Array
    modes: NDArray[np.int64]
    variables: Variables = field(default_factory=dict)
    _axes: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.variables = self.variables or dict(zip(self.names, self.samples.T))

    @property
    def log_z(self) -> float:
        """The log of the density's integral: a model's log-evidence. NaN if there is none."""
        return float(np.float64(self.report["log_z"]))

    @property
    def log_z_stderr(self) -> float:
        return float(np.float64(self.report["log_z_stderr"]))

    @property
    def smallest_basin(self) -> float | None:
        """The share of the prior, the box or the search's cloud that a mode's basin must fill to be
        found 19 times in 20. None where the modes are known."""
        share: float | None = self.report.get("search", {}).get("smallest_basin")
        return share

    @property
    def mode_weights(self) -> Array:
        """The share of the mass in each mode."""
        weights = self.report["mode_weights"]
        return np.array(weights["weighted"] or weights["raw"], dtype=np.float64)

    @property
    def mode_weights_stderr(self) -> Array:
        unknown = [math.nan] * len(self.report["modes"])
        return np.array(self.report["mode_weights"]["stderr"] or unknown, dtype=np.float64)

    @property
    def mode_locations(self) -> Array:
        """A row for each mode: its peak, or a high point in it."""
        return np.array([mode["location"] for mode in self.report["modes"]], dtype=np.float64)

    @property
    def trust(self) -> Literal["sound", "qualified", "unsound"]:
        trust: Literal["sound", "qualified", "unsound"] = self.report["trust"]
        return trust

    @property
    def verdict(self) -> str:
        """How far to trust the result, in a sentence or two."""
        return str(self.report["verdict"])

    @property
    def warnings(self) -> list[str]:
        """Reasons for caution, each with what to do next. A sound result has none."""
        return list(self.report["warnings"])

    @property
    def warning_codes(self) -> list[str]:
        """A stable name for each of `warnings`."""
        return list(self.report["warning_codes"])

    @property
    def evaluations(self) -> int:
        """The points at which the run needed the density, with any that a checkpoint answered."""
        return int(self.report["evaluations"]["total"])

    @property
    def weights(self) -> Array:
        """The samples' importance weights, scaled to sum to 1."""
        if not np.isfinite(self.log_weights.max()):
            raise ValueError("no sample has any weight")
        weights = np.exp(self.log_weights - self.log_weights.max())
        return np.asarray(weights / weights.sum())

    def resampled(self, count: int | None = None, seed: int = 0) -> Array:
        """Samples that all weigh the same: by default, as many as the weighted ones are worth."""
        return self.samples[self._rows(count, seed)]

    def _rows(self, count: int | None, seed: int) -> NDArray[np.intp]:
        """By systematic resampling, in random order."""
        weights, rng = self.weights, np.random.default_rng(seed)
        count = round(1 / np.sum(weights**2)) if count is None else count
        totals = np.cumsum(weights)
        slots = (np.arange(count) + 1 - rng.random()) / count
        return rng.permutation(np.searchsorted(totals, slots * totals[-1]))

    def to_arviz(self, count: int | None = None, seed: int = 0) -> Any:
        """The resampled variables as one chain: `InferenceData` in ArviZ 0.x, a `DataTree` in 1.x.

        `sample_stats.mode` has each draw's mode, and the posterior's attributes have the verdict.
        """
        import arviz

        rows = self._rows(count, seed)
        groups = {
            "posterior": {name: own[rows][None] for name, own in self.variables.items()},
            "sample_stats": {"mode": self.modes[rows][None]},
        }
        if arviz.__version__.startswith("0."):
            data = arviz.from_dict(**groups, **self._axes)
        else:
            data = arviz.from_dict(groups, **self._axes)
        facts = {key: getattr(self, key) for key in ("log_z", "log_z_stderr", "trust", "verdict")}
        data["posterior"].attrs.update(facts, inference_library="lrds_lab")
        return data

    def plot(self, names: list[str] | None = None) -> Any:
        """A matplotlib figure: the modes' weights, and a corner plot of `names` or the first five."""
        from ._plot import plot

        return plot(self, names)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Writes a file, by custom `NAME.lrds`, for `load` or for `lrds-lab NAME.lrds` to show.

        Without `force`, it replaces nothing but another result.
        """
        path = Path(path).resolve()
        if path.exists():
            if not path.is_file():
                raise OSError(f"{path}: cannot write: it is not a plain file")
            with path.open("r+b") as old:
                if not force and old.read(len(MARK)) not in (b"", MARK):
                    raise FileExistsError(
                        f"{path}: this is not a result that `save` wrote, so it was left alone. "
                        "Choose another name, or add `force=True` to replace it"
                    )

        def listed(array: Array) -> Any:
            return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()

        content = {
            "format": FORMAT,
            "version": VERSION,
            "names": self.names,
            "report": self.report,
            "modes": self.modes.tolist(),
            "log_weights": listed(self.log_weights),
            "samples": listed(self.samples),
        }
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder, path.name)
            with draft.open("w", encoding="utf-8") as file:
                file.write(json.dumps(content))
                file.flush()
                os.fsync(file.fileno())
            if path.exists():
                shutil.copymode(path, draft)
                # The permissions speak of the file's group. Only a member may give it that one.
                with suppress(OSError, AttributeError):
                    os.chown(draft, -1, path.stat().st_gid)
            draft.replace(path)

    def _announced(self) -> Self:
        if self.trust == "unsound":
            warnings.warn(" ".join(self.warnings), UnsoundWarning, stacklevel=3)
        return self

    def __repr__(self) -> str:
        return _table.text(self)

    def _repr_html_(self) -> str:
        return _table.html(self)


def load(path: str | os.PathLike[str]) -> Result:
    """Reads what `Result.save` wrote. Each column of the samples is a variable of its own."""
    try:
        content = json.loads(Path(path).read_bytes())
        if (content["format"], content["version"]) != (FORMAT, VERSION):
            raise ValueError("it has another format, or needs a later release")
        log_weights = np.array(content["log_weights"], dtype=np.float64)
        return Result(
            content["report"],
            content["names"],
            np.array(content["samples"], np.float64).reshape(
                len(log_weights), len(content["names"])
            ),
            np.where(np.isnan(log_weights), -np.inf, log_weights),
            np.array(content["modes"], dtype=np.int64).reshape(len(log_weights)),
        )
    except (KeyError, RecursionError, TypeError, ValueError) as error:
        raise ValueError(f"{path}: this is not a result that `save` wrote: {error}") from None
