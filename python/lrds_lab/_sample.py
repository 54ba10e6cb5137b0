"""From a Python function, or a preset, to a result."""

import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from numbers import Real
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _arguments, _native
from ._arguments import whole
from ._checkpoint import checkpoint
from ._code import code_digests
from ._function import Function
from ._progress import Progress
from ._result import Result
from ._types import Array, Evaluate, Pool

# The arithmetic that one evaluation is taken to cost. It sets the most work that a run plans for.
OPERATIONS = 12_000
# The points that a checkpoint first hands over at a time, where a call takes more than one.
LEAST_PIECE = 256
# At this precision or a coarser one, the usual samples would be most of the work.
ROUGH = 0.02


class Options(TypedDict, total=False):
    """What `sample`, `from_numpyro` and `from_pymc` all take.

    Attributes:
        seed: Reproduces the run. The default is 0.
        precision: The standard error of log Z to aim for. The default is 0.005. A coarser one
            takes less work, and searches less.
        sampler: One of the lab's samplers, such as "gmm-lrds" or "smc", whose samples the estimator
            then judges. By default none runs, and the estimator gives the samples.
        max_evaluations: A hard budget, of at least 1000. It cannot go with `sampler`.
        samples: How many weighted samples to return, if the budget allows. The default is 16,384,
            or 4096 with `draws`, a budget, or a `precision` of 0.02 or more.
        checkpoint: A file that keeps every evaluation. The same call resumes from it.
        trust_checkpoint: Resumes although the function's code has changed, which you know to have
            changed none of its values.
        progress: Whether to show a bar. By default, terminals and notebooks get one.
        threads: For the lab's own work. The default is one for each core.
        settings: Any others, by their paths in a preset, such as `{"check.effort": 4}`.
    """

    seed: int | None
    precision: float
    sampler: str | None
    max_evaluations: int | None
    samples: int
    checkpoint: str | os.PathLike[str] | None
    trust_checkpoint: bool
    progress: bool | None
    threads: int | None
    settings: Mapping[str, object]


def sample(
    log_density: Callable[[Any], Any],
    dim: int | None = None,
    *,
    gradient: Callable[[Any], Any] | None = None,
    bounds: _arguments.Bounds | None = None,
    periodic: Iterable[int | str] = (),
    names: Sequence[str] | None = None,
    starts: ArrayLike | None = None,
    draws: ArrayLike | None = None,
    vectorized: bool = True,
    pool: Pool | None = None,
    **options: Unpack[Options],
) -> Result:
    """Finds a density's modes, weighs them, and samples it.

    Args:
        log_density: From an (n, dim) array to n values, with -inf where the density is 0. It need
            not be normalised. It is called only from the calling thread.
        dim: The number of coordinates, if no other argument shows it.
        gradient: From an (n, dim) array to the log-density's gradients, of the same shape.
        bounds: A pair (low, high) for each coordinate, with None for no bound. They limit the
            density, and do not normalise it: a uniform prior's constant is yours to add.
        periodic: The coordinates, by index or name, whose two bounds are the same place.
        names: One for each coordinate.
        starts: One point in each mode that you know of. The modes are numbered in this order.
        draws: From your own chains, which may be stuck: (n, dim), (steps, chains, dim) or
            (chains, steps, dim), without their warm-up.
        vectorized: If false, `log_density` and `gradient` take one point, of shape (dim,).
        pool: Anything with a `map` method, to spread those calls of one point.
        **options: `seed`, `precision`, `max_evaluations`, `checkpoint` and the others in `Options`.

    Warns:
        UnsoundWarning: If the result is not to be trusted.

    Raises:
        ValueError, TypeError: If an argument is wrong, or what the density returns. An exception
            in the density itself comes back as it is.
    """
    function = Function(log_density, gradient, vectorized, pool)
    ends = None if bounds is None else _arguments.intervals(bounds)
    if dim is None and (listed := names if ends is None else ends) is not None:
        dim = len(listed)
    dim = None if dim is None else whole(dim, "dim", 1, _arguments.MAX_DIM)
    starts = None if starts is None else _arguments.start_points(starts, dim)
    draws = None if draws is None else _arguments.draw_points(draws, dim)
    dim = dim or next((array.shape[-1] for array in (starts, draws) if array is not None), None)
    for name, array in (("starts", starts), ("draws", draws)):
        if array is not None and array.shape[-1] != dim:
            raise ValueError(f"`{name}` must have {dim} coordinates, not {array.shape[-1]}")
    if dim is None:
        raise TypeError("`sample` needs `dim`, the number of coordinates")
    facts = {
        "coordinates": _arguments.coordinates(dim, ends, names, periodic),
        "lacks_gradient": gradient is None,
    }
    least = LEAST_PIECE if vectorized or pool else 1
    return solve(function, [log_density, gradient], facts, options, starts, draws, least)._announced()


def run(
    preset: str | os.PathLike[str],
    *,
    seed: int | None = None,
    samples: int | None = None,
    settings: Mapping[str, object] | None = None,
    progress: bool | None = None,
    threads: int | None = None,
) -> Result:
    """Runs a built-in preset, such as "rings", or the one in a file. It never starts a program.

    The other arguments are as in `Options`, and default to the preset's own.
    """
    given = {"seed": seed, "samples": samples}
    own = {
        key: whole(value, key, 0, 2**64 - 1) for key, value in given.items() if value is not None
    }
    with closing(Progress(progress)) as bar:
        job = {"preset": os.fspath(preset)}
        return call(job, {**own, **(settings or {})}, threads, None, None, bar)._announced()


def solve(
    evaluate: Evaluate,
    functions: Iterable[object],
    facts: dict[str, Any],
    options: Options,
    starts: Array | None = None,
    draws: Array | None = None,
    least_piece: int = LEAST_PIECE,
) -> Result:
    """A run on a density, of which the core is told some `facts`. The user wrote its `functions`."""
    dim = len(facts["coordinates"])
    settings = run_settings(options, draws is not None)
    budget = options.get("max_evaluations")
    with ExitStack() as stack:
        bar = stack.enter_context(closing(Progress(options.get("progress"), budget)))
        if (path := options.get("checkpoint")) is not None:
            code, trusts = code_digests(functions), options.get("trust_checkpoint", False)
            evaluate = stack.enter_context(checkpoint(path, evaluate, least_piece, code, trusts))

        def answer(buffer: bytearray, wants_gradient: bool) -> bytes:
            points = np.frombuffer(buffer).reshape(-1, dim)
            bar.evaluations += len(points)
            rows = evaluate(points, wants_gradient)
            return rows[:, 0].tobytes() + rows[:, 1:].tobytes()

        return call(
            {"facts": facts | {"operations": OPERATIONS}, "sampler": options.get("sampler")},
            settings,
            options.get("threads"),
            (answer, dim, [] if starts is None else starts.tolist()),
            None if draws is None else _arguments.npy(draws),
            bar,
        )


def run_settings(options: Options, has_draws: bool) -> dict[str, object]:
    if unknown := options.keys() - Options.__annotations__.keys():
        known = ", ".join(Options.__annotations__)
        raise TypeError(f"there is no argument `{min(unknown)}`. The options are {known}")
    budget, sampler = options.get("max_evaluations"), options.get("sampler")
    if not isinstance(sampler, str | None):
        raise TypeError(f"`sampler` must be a name, such as 'gmm-lrds', not {sampler!r}")
    if sampler is not None and budget is not None:
        raise ValueError("a sampler cannot keep to `max_evaluations`: give only one of the two")
    precision = options.get("precision")
    is_rough = isinstance(precision, Real) and precision >= ROUGH
    samples = options.get("samples", 4096 if has_draws or budget or is_rough else 16_384)
    settings: dict[str, object] = {
        "seed": whole(options.get("seed") or 0, "seed", 0, 2**64 - 1),
        "samples": whole(samples, "samples", 1, 2**24),
    }
    if sampler is None:
        settings["frugal"] = "()"
    if "precision" in options:
        settings["check.precision"] = precision
    if budget is not None:
        settings["frugal.max_evaluations"] = whole(budget, "max_evaluations", 1000, 2**50)
    return settings | dict(options.get("settings", {}))


def call(
    job: dict[str, Any],
    settings: Mapping[str, object],
    threads: int | None,
    density: Any,
    draws: bytes | None,
    bar: Progress,
) -> Result:
    def text(value: object) -> str:
        return str(value).lower() if isinstance(value, bool) else str(value)

    job["settings"] = [(key, text(value)) for key, value in settings.items()]
    job["threads"] = None if threads is None else whole(threads, "threads", 1, 4096)
    report, names, samples, log_weights, modes = _native.run(json.dumps(job), density, draws, bar)
    return Result(
        json.loads(report),
        names,
        np.frombuffer(samples).reshape(-1, len(names)),
        np.frombuffer(log_weights),
        np.array(modes, dtype=np.int64),
    )
