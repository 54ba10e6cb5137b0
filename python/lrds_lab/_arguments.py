"""Checking the arguments that describe a density's space."""

import io
import operator
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._function import describe, unmasked
from ._types import Array

Bounds = Iterable[Sequence[float | None] | None]
MAX_DIM = 2048


def whole(value: Any, name: str, least: int, most: int) -> int:
    """A float such as 1e5 is taken too."""
    try:
        number = (
            int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
        )
    except TypeError:
        raise TypeError(f"`{name}` must be a whole number, not {value!r}") from None
    if not least <= number <= most:
        raise ValueError(f"`{name}` must be from {least:,} to {most:,}, not {number:,}")
    return number


def numbers(value: ArrayLike, name: str) -> Array:
    try:
        return unmasked(value, np.asarray(value, dtype=np.float64))
    except (TypeError, ValueError) as error:
        raise TypeError(f"`{name}` must be an array of numbers: {error}") from None


def points(value: ArrayLike, name: str, dim: int | None, most_axes: int = 2) -> Array:
    """With the coordinates along the last axis."""
    array = numbers(value, name)
    if array.ndim == 1:
        array = array[:, None] if dim == 1 else array[None]
    if dim == 1 and array.ndim == 2 < most_axes and array.shape[1] > 1:
        array = array[..., None]
    if not 2 <= array.ndim <= most_axes or array.shape[-1] != (dim or array.shape[-1]):
        size = dim or "dim"
        wanted = f"(n, {size})" + (f" or (steps, chains, {size})" if most_axes == 3 else "")
        raise ValueError(f"`{name}` must have shape {wanted}, not {np.shape(value)}")
    return array


def start_points(value: ArrayLike, dim: int | None) -> Array:
    starts = points(value, "starts", dim)
    if not np.isfinite(starts).all():
        raise ValueError("`starts` must be finite")
    return starts


def draw_points(value: ArrayLike, dim: int | None) -> Array:
    # Chains of unequal lengths are joined.
    if isinstance(value, list | tuple) and len(value) < 4096:
        parts = [numbers(part, "draws") for part in value]
        if len({part.shape for part in parts}) > 1:
            value = np.concatenate([points(part, "draws", dim) for part in parts])
    return points(value, "draws", dim, most_axes=3)


def npy(array: Array) -> bytes:
    file = io.BytesIO()
    np.save(file, np.ascontiguousarray(array))
    return file.getvalue()


def intervals(bounds: Bounds) -> list[dict[str, float]]:
    """Each coordinate's finite bounds, as a preset has them."""
    wanted = "`bounds` must hold a pair (low, high) for each coordinate, with None for no bound"
    try:
        pairs = [(None, None) if pair is None else pair for pair in bounds]
        ends = [
            (-np.inf if low is None else float(low), np.inf if high is None else float(high))
            for low, high in pairs
        ]
    except (TypeError, ValueError):
        raise TypeError(wanted) from None
    for index, (low, high) in enumerate(ends):
        if not low < high:
            raise ValueError(
                f"`bounds[{index}]` must have its low below its high, not {(low, high)}"
            )
    return [
        {key: end for key, end in zip(("min", "max"), pair) if np.isfinite(end)} for pair in ends
    ]


def coordinates(
    dim: int,
    ends: list[dict[str, float]] | None,
    names: Sequence[str] | None,
    periodic: Iterable[int | str],
) -> list[dict[str, Any]]:
    names = [f"x{index}" for index in range(dim)] if names is None else names
    if isinstance(names, str) or not all(isinstance(name, str) and name for name in names):
        raise TypeError(f"`names` must be a list of strings, not {describe(names)}")
    ends = [{}] * dim if ends is None else ends
    for argument, count in (("bounds", len(ends)), ("names", len(names))):
        if count != dim:
            raise ValueError(
                f"`{argument}` must hold one for each of the {dim} coordinates, not {count}"
            )
    found: list[dict[str, Any]] = [{"name": name, **own} for name, own in zip(names, ends)]
    for key in periodic:
        axis = list(names).index(key) if isinstance(key, str) and key in names else key
        if isinstance(axis, bool | np.bool_) or axis not in range(dim):
            raise ValueError(f"`periodic` must hold coordinates' names or indices, not {key!r}")
        found[int(axis)]["periodic"] = True
    return found
