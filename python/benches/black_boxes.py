"""Seeded black boxes with modes of known weight and basin, and how the search does on them.

A mode's basin is taken to be where its own term is the largest. Needs NumPy.
"""

import argparse
import json
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import lrds_lab

Array = NDArray[np.float64]
Record = dict[str, Any]
HALF_BOX = 10.0
# A peer is stopped here, at about the lab's median. dynesty can otherwise take hours.
MOST_CALLS = 250_000
FREEDOM, BEND, SKEW = 4, 0.3, 1.5


def normal(z: Array) -> Any:
    return -0.5 * (z * z).sum(1) - 0.5 * z.shape[1] * np.log(2 * np.pi)


def student(z: Array) -> Any:
    dim = z.shape[1]
    # Γ((ν + d)/2) / Γ(ν/2), whose steps are whole or end at Γ(1/2) = √π.
    half = (FREEDOM + dim) / 2
    ratio = np.log(np.arange(half - 1, 0, -1)).sum() + (dim % 2) * 0.5 * np.log(np.pi)
    return ratio - 0.5 * dim * np.log(FREEDOM * np.pi) - half * np.log1p((z * z).sum(1) / FREEDOM)


def bent(z: Array, sign: float) -> Array:
    return np.column_stack([z[:, 0], z[:, 1] + sign * BEND * z[:, 0] ** 2, z[:, 2:]])


def skewed(z: Array) -> Any:
    return normal(np.where(z > 0, z / SKEW, z * SKEW)) - z.shape[1] * np.log((SKEW + 1 / SKEW) / 2)


def draw_skewed(rng: np.random.Generator, size: tuple[int, int]) -> Array:
    is_long = rng.random(size) < SKEW**2 / (1 + SKEW**2)
    return abs(rng.normal(size=size)) * np.where(is_long, SKEW, -1 / SKEW)


# Each shape's normalised log-density, and a way to draw from it.
SHAPES: dict[str, tuple[Callable[[Array], Any], Callable[[np.random.Generator, Any], Any]]] = {
    "Gaussian": (normal, lambda rng, size: rng.normal(size=size)),
    "Student's t": (
        student,
        lambda rng, size: (
            rng.normal(size=size) / np.sqrt(rng.chisquare(FREEDOM, (size[0], 1)) / FREEDOM)
        ),
    ),
    "banana": (lambda z: normal(bent(z, -1)), lambda rng, size: bent(rng.normal(size=size), 1)),
    "skewed": (skewed, draw_skewed),
    "logistic": (
        lambda z: -(abs(2 * z) + 2 * np.log1p(np.exp(-abs(2 * z))) - np.log(2)).sum(1),
        lambda rng, size: rng.logistic(scale=0.5, size=size),
    ),
}


@dataclass
class Mode:
    shape: str
    centre: Array
    axes: Array
    width: float
    weight: float

    def log_density(self, x: Array) -> Any:
        z = (x - self.centre) @ self.axes / self.width
        log_volume = len(self.centre) * np.log(self.width) - np.linalg.slogdet(self.axes)[1]
        return SHAPES[self.shape][0](z) - log_volume + np.log(self.weight)

    def draw(self, rng: np.random.Generator, count: int) -> Any:
        z = SHAPES[self.shape][1](rng, (count, len(self.centre)))
        return self.centre + self.width * z @ np.linalg.inv(self.axes)


def terms(modes: list[Mode], x: Array) -> Array:
    return np.array([mode.log_density(x) for mode in modes])


def basin(modes: list[Mode], index: int, rng: np.random.Generator, count: int) -> float:
    """By subset simulation (Au and Beck, 2001), down to about a billionth."""

    def lead(x: Array) -> Any:
        each = terms(modes, x)
        return each[index] - np.delete(each, index, 0).max(0)

    x = rng.uniform(-HALF_BOX, HALF_BOX, (count, len(modes[0].centre)))
    leads, share = lead(x), 1.0
    while (level := np.quantile(leads, 0.8)) < 0 and share > 1e-9:
        kept = rng.choice(np.flatnonzero(leads >= level), count)
        x, leads, share = x[kept], leads[kept], share / 5
        for _ in range(6):
            moved = x + rng.normal(size=x.shape) * x.std(0) * 1.2 / np.sqrt(x.shape[1])
            new = lead(moved)
            stays = (new >= level) & (abs(moved) < HALF_BOX).all(1)
            x[stays], leads[stays] = moved[stays], new[stays]
    return share * max(float((leads > 0).mean()), 1 / count)


def generate(seed: int) -> list[Mode]:
    """A wide mode, and up to three whose basins aim at from a tenth of the box to a millionth."""
    rng = np.random.default_rng(seed)
    dim = round(2 * 10 ** rng.random())
    shape = list(SHAPES)[seed % len(SHAPES)]

    def mode(weight: float) -> Mode:
        axes = np.linalg.qr(rng.normal(size=(dim, dim)))[0] * np.exp(rng.uniform(0, 0.4, dim))
        return Mode(shape, rng.uniform(-6, 6, dim), axes, 0.8, weight)

    first, *others = map(mode, rng.dirichlet(np.full(rng.integers(2, 5), 4)))
    modes = [first]
    for other in others:
        aim, widths = 10 ** rng.uniform(-6, -1), [1e-7, 0.8]
        # Far enough from the others that no two modes touch.
        while min(np.linalg.norm(other.centre - own.centre) for own in modes) < 5:
            other = mode(other.weight)
        for _ in range(8):
            other = replace(other, width=np.sqrt(widths[0] * widths[1]))
            widths[basin([*modes, other], len(modes), rng, 200) > aim] = other.width
        modes.append(other)
    return modes


def lab(log_density: Callable[[Array], Any], dim: int, seed: int) -> tuple[Array, Array, Record]:
    warnings.simplefilter("ignore")
    result = lrds_lab.sample(
        log_density, bounds=[(-HALF_BOX, HALF_BOX)] * dim, seed=seed, threads=1, progress=False
    )
    facts = {"log_z": result.log_z, "is_sound": result.trust == "sound"}
    facts["reach"] = result.report.get("search", {}).get("smallest_basin")
    return result.samples, result.weights, facts


def peer(
    name: str, log_density: Callable[[Array], Any], dim: int, seed: int
) -> tuple[Array, Array, Record]:
    """At its default settings. Neither says whether to trust it."""

    def prior(cube: Array) -> Array:
        return (2 * cube - 1) * HALF_BOX

    if name == "dynesty":
        import dynesty

        rng = np.random.default_rng(seed)
        nested = dynesty.NestedSampler(lambda x: log_density(x[None])[0], prior, dim, rstate=rng)
        nested.run_nested(maxcall=MOST_CALLS, print_progress=False)
        run = nested.results
        samples, weights, log_z = run.samples, run.importance_weights(), run.logz[-1]
    else:
        import nautilus

        sampler = nautilus.Sampler(prior, log_density, n_dim=dim, vectorized=True, seed=seed)
        sampler.run(n_like_max=MOST_CALLS)
        samples, log_weights, _ = sampler.posterior()
        weights, log_z = np.exp(log_weights), sampler.log_z
    log_z += dim * np.log(2 * HALF_BOX)
    return samples, weights, {"log_z": log_z, "is_sound": True, "reach": None}


def trial(seed: int, sampler: str) -> Record:
    modes, rng, evaluations = generate(seed), np.random.default_rng(seed), []
    dim, count = len(modes[0].centre), 50_000

    def log_density(x: Array) -> Any:
        evaluations.append(len(x))
        return np.logaddexp.reduce(terms(modes, x))

    masses = np.zeros(len(modes))
    for mode in modes:
        x = mode.draw(rng, count)
        labels = terms(modes, x[(abs(x) < HALF_BOX).all(1)]).argmax(0)
        masses += mode.weight * np.bincount(labels, minlength=len(modes)) / count
    truth = masses / masses.sum()
    samples, weights, facts = (
        lab(log_density, dim, seed) if sampler == "lab" else peer(sampler, log_density, dim, seed)
    )
    shares = np.bincount(terms(modes, samples).argmax(0), weights, len(modes)) / weights.sum()
    error = facts.pop("log_z") - np.log(masses.sum())
    return facts | {
        "seed": seed,
        "shape": modes[0].shape,
        "dim": dim,
        "evaluations": sum(evaluations),
        "basins": [basin(modes, index, rng, 1000) for index in range(len(modes))],
        "found": (shares > truth / 2).tolist(),
        "log_z_error": error,
        "is_right": bool(abs(error) < 0.05 and abs(shares - truth).max() < 0.02),
    }


def row(name: str, runs: list[Record]) -> str:
    def tally(outcomes: list[bool]) -> str:
        return f"{sum(outcomes)} of {len(outcomes)}"

    modes = [(run, *mode) for run in runs for mode in zip(run["basins"], run["found"], strict=True)]
    reaches = [run["reach"] for run in runs if run["dim"] <= 8 and run["reach"]]
    plain = [run for run in runs if min(run["basins"]) > 1e-4]
    cells = [
        name,
        tally([is_found for _, _, is_found in modes]),
        tally([is_found for run, size, is_found in modes if size > (run["reach"] or 1)]),
        f"{np.median(reaches):.3%}" if reaches else "",
        tally([run["is_sound"] and not run["is_right"] for run in plain]),
        tally([not run["is_sound"] for run in runs if run["is_right"]]),
        f"{np.median([run['evaluations'] for run in runs]):,.0f}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    # The search was developed on other seeds.
    parser.add_argument("--seeds", type=int, nargs="+", default=range(300, 600))
    parser.add_argument("--sampler", choices=["lab", "dynesty", "nautilus"], default="lab")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--out", type=argparse.FileType("w", 1), help="gets a line for each run")
    options = parser.parse_args()
    runs = []
    with ProcessPoolExecutor(options.jobs) as pool:
        for run in pool.map(trial, options.seeds, [options.sampler] * len(options.seeds)):
            runs.append(run)
            if options.out:
                print(json.dumps(run), file=options.out)
    print(
        "| modes | found | found, of those above the reach | median reach, to 8-D "
        "| wrong and sound, where all basins pass 0.01% | right runs that warn "
        "| median evaluations |\n" + "|---" * 7 + "|"
    )
    for shape in SHAPES:
        if own := [run for run in runs if run["shape"] == shape]:
            print(row(shape, own))
    print(row("all", runs))


if __name__ == "__main__":
    main()
