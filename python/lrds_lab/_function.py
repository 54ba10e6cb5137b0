"""Calling a user's functions, and checking what they return."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._types import Array, Pool

# Each of `math`'s ways to refuse a number.
OUT_OF_DOMAIN: list[tuple[Callable[[float], float], float]] = [
    *((own, -2.0) for own in (math.log, math.log1p, math.sqrt, math.gamma, math.lgamma)),
    *((own, -2.0) for own in (math.asin, math.acos, math.acosh, math.atanh)),
    (math.sin, math.inf),
    (lambda base: math.pow(base, 0.5), -2.0),
    (math.exp, 1e9),
]


@functools.cache
def math_errors() -> tuple[str, ...]:
    """How this Python words them, up to the number. From 3.14 on, each has words of its own."""
    words = []
    for function, argument in OUT_OF_DOMAIN:
        try:
            function(argument)
        except (OverflowError, ValueError) as error:
            words.append(str(error).split(", got")[0])
    return tuple(words)


@dataclass
class Function:
    """A log-density, with its gradient if there is one. It is an `Evaluate`."""

    log_density: Callable[[Any], Any]
    gradient: Callable[[Any], Any] | None
    vectorized: bool
    pool: Pool | None

    def __post_init__(self) -> None:
        if not callable(self.log_density):
            raise TypeError(f"`log_density` must be a function, not {describe(self.log_density)}")
        if not (self.gradient is None or callable(self.gradient)):
            raise TypeError(f"`gradient` must be a function or None, not {describe(self.gradient)}")
        if self.pool is not None and not hasattr(self.pool, "map"):
            raise TypeError(f"`pool` must have a `map` method, and {describe(self.pool)} has none")
        if self.pool is not None and self.vectorized:
            raise ValueError("a `pool` spreads calls of one point each: add `vectorized=False`")

    def __call__(self, points: Array, wants_gradient: bool) -> Array:
        gradient = self.gradient if wants_gradient else None
        # The search looks far from the mass, where overflow is to be expected.
        with np.errstate(all="ignore"):
            if not self.vectorized:
                spread = map if self.pool is None else self.pool.map
                return np.array(list(spread(OnePoint(self.log_density, gradient), list(points))))
            try:
                values = self.log_density(points.copy() if gradient else points)
            except Exception as error:
                error.add_note(
                    f"lrds_lab called it with an array of shape {points.shape}, a point in each "
                    "row. For a function of one point, add `vectorized=False`."
                )
                raise
            hint = ". For a function of one point, add `vectorized=False`"
            columns = [checked(values, "log_density", points.shape[:1], points.shape, hint)]
            if gradient:
                columns.append(checked(gradient(points), "gradient", points.shape, points.shape))
            return np.column_stack(columns)


@dataclass
class OnePoint:
    """What a pool's workers are sent, so it can be pickled."""

    log_density: Callable[[Any], Any]
    gradient: Callable[[Any], Any] | None

    def __call__(self, point: Array) -> list[float]:
        try:
            with np.errstate(all="ignore"):
                value = self.log_density(point.copy())
                if not isinstance(value, float):
                    value = checked(value, "log_density", (), point.shape).item()
                if self.gradient is None:
                    return [value]
                return [value, *checked(self.gradient(point), "gradient", point.shape, point.shape)]
        except Exception as error:
            # Far from the mass, `math` raises where NumPy would give an infinity.
            if type(error) in (OverflowError, ValueError) and str(error).startswith(math_errors()):
                return [-math.inf] + [0.0] * (len(point) if self.gradient else 0)
            error.add_note(f"lrds_lab called it at {point.tolist()}.")
            raise


def checked(
    output: Any, name: str, shape: tuple[int, ...], given: tuple[int, ...], hint: str = ""
) -> Array:
    """`output` as doubles of this `shape`. A further axis of length 1 is let through."""
    wanted = f"an array of shape {shape}" if shape else "one number"
    try:
        array = np.asarray(output)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"`{name}` must return {wanted} (real), but returned {describe(output)}")
    if array.shape not in (shape, (*shape, 1)):
        raise ValueError(
            f"`{name}` must return {wanted} for an input of shape {given}, "
            f"but returned shape {array.shape}{hint}"
        )
    return unmasked(output, array).reshape(shape)


def unmasked(given: Any, array: NDArray[Any]) -> Array:
    """The `array` of what was `given` as doubles, with NaN for any masked value."""
    doubles = array.astype(np.float64, copy=False)
    has_parts = isinstance(given, list | tuple) and any(map(np.ma.isMaskedArray, given))
    masked = np.ma.stack(given) if has_parts else given
    return np.where(np.ma.getmask(masked), np.nan, doubles) if np.ma.is_masked(masked) else doubles


def describe(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of {value.dtype}"
    return "None" if value is None else f"a value of type {type(value).__name__}"
