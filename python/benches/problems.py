"""Six likelihoods on the unit cube, each with its log Z and the weights of some regions."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import integrate, special, stats

Array = NDArray[np.float64]
LOG_ROOT_TAU = 0.5 * np.log(2 * np.pi)


@dataclass
class Problem:
    dim: int
    log_likelihood: Callable[[Array], Array]
    region: Callable[[Array], NDArray[np.int_]]
    log_z: float
    weights: Array
    periodic: tuple[int, ...] = ()


def normal(x: Array, mean: Array | float, sd: Array | float) -> Array:
    return np.asarray(-0.5 * ((x - mean) / sd) ** 2 - np.log(sd) - LOG_ROOT_TAU)


def log_gamma(x: Array, location: float, scale: float) -> Array:
    """A negative scale mirrors it, which gives Gumbel's density."""
    z = (x - location) / scale
    return np.asarray(z - np.exp(z) - np.log(abs(scale)))


def egg_box() -> Problem:
    """Feroz and Hobson (2008). The truth is by the midpoint rule."""

    def log_likelihood(u: Array) -> Array:
        return np.asarray((2 + np.cos(5 * np.pi * u).prod(axis=1)) ** 5)

    def region(u: Array) -> NDArray[np.int_]:
        return np.asarray(np.rint(5 * u).astype(int) @ [6, 1])

    side = (np.arange(1500) + 0.5) / 1500
    grid = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    values = log_likelihood(grid)
    total = special.logsumexp(values)
    weights = np.bincount(region(grid), np.exp(values - total))
    return Problem(2, log_likelihood, region, total - np.log(len(grid)), weights.astype(float))


def shells(dim: int) -> Problem:
    """Feroz and Hobson (2008). The truth is by quadrature along the radius."""

    def log_likelihood(u: Array) -> Array:
        x = 12 * u - 6
        rest = (x[:, 1:] ** 2).sum(axis=1)
        left, right = (normal(np.sqrt((x[:, 0] - at) ** 2 + rest), 2, 0.1) for at in (-3.5, 3.5))
        return np.logaddexp(left, right)

    radial = integrate.quad(lambda r: r ** (dim - 1) * stats.norm.pdf(r, 2, 0.1), 1, 3)[0]
    sphere = 2 * np.pi ** (dim / 2) / special.gamma(dim / 2)
    log_z = np.log(2 * sphere * radial) - dim * np.log(12)
    return Problem(
        dim, log_likelihood, lambda u: (u[:, 0] > 0.5).astype(int), log_z, np.ones(2) / 2
    )


def log_gamma_mixture(dim: int) -> Problem:
    """Beaujean and Caldwell (2013), as Buchner (2016) scales it. The truth is in closed form."""
    split, scale = dim // 2 + 2, 1 / 30

    def log_likelihood(u: Array) -> Array:
        first = np.logaddexp(log_gamma(u[:, 0], 1 / 3, scale), log_gamma(u[:, 0], 2 / 3, scale))
        second = np.logaddexp(normal(u[:, 1], 1 / 3, scale), normal(u[:, 1], 2 / 3, scale))
        skewed = log_gamma(u[:, 2:split], 2 / 3, scale).sum(axis=1)
        rest = normal(u[:, split:], 2 / 3, scale).sum(axis=1)
        return np.asarray(first + second + skewed + rest - np.log(4))

    def region(u: Array) -> NDArray[np.int_]:
        return np.asarray((u[:, :2] > 0.5) @ [2, 1])

    halves = sum(np.diff(stats.loggamma.cdf([0, 0.5, 1], 1, at, scale)) for at in (1 / 3, 2 / 3))
    masses = np.repeat(halves, 2) / 4
    return Problem(dim, log_likelihood, region, np.log(masses.sum()), masses / masses.sum())


def planet() -> Problem:
    """The preset `planet`, through its priors' quantiles. The truth is that of docs/models.md."""
    table = Path(__file__).parents[2] / "assets/data/planet.csv"
    t, rv, err = np.loadtxt(table, delimiter=",", skiprows=1, unpack=True)

    def log_likelihood(u: Array) -> Array:
        period, k, phase, offset, jitter = u.T[:, :, None]
        angle = 2 * np.pi * (t / (0.5 * 100**period) + phase)
        curve = 10 * special.ndtri(offset) + 8 * np.sqrt(-2 * np.log1p(-k)) * np.sin(angle)
        return np.asarray(normal(rv, curve, np.hypot(err, 5 * jitter)).sum(axis=1))

    def region(u: Array) -> NDArray[np.int_]:
        return np.digitize(0.5 * 100 ** u[:, 0], [0.7, 1, 2])

    weights = np.array([0.009, 0.085, 0.095, 0.810])
    return Problem(5, log_likelihood, region, -60.948, weights, periodic=(2,))


def skewed_modes(dim: int) -> Problem:
    """Products of Gumbel densities, skewed opposite ways. All their mass lies in the box."""

    def log_likelihood(u: Array) -> Array:
        x = 40 * u - 20
        wide, narrow = log_gamma(x, -6, -1).sum(axis=1), log_gamma(x, 6, 0.5).sum(axis=1)
        return np.asarray(np.logaddexp(np.log(0.7) + wide, np.log(0.3) + narrow))

    def region(u: Array) -> NDArray[np.int_]:
        return np.asarray(u.mean(axis=1) > 0.5, dtype=int)

    return Problem(dim, log_likelihood, region, -dim * np.log(40), np.array([0.7, 0.3]))


PROBLEMS: dict[str, Callable[[], Problem]] = {
    "egg-box": egg_box,
    "shells-10": lambda: shells(10),
    "loggamma-10": lambda: log_gamma_mixture(10),
    "loggamma-30": lambda: log_gamma_mixture(30),
    "planet": planet,
    "skewed-20": lambda: skewed_modes(20),
}
