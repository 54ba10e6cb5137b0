"""Each sampler, at its default settings, on a likelihood under a uniform prior on the unit cube.

Each function imports its package and returns the run itself, so that imports are not timed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from problems import Array, Problem
from scipy import special, stats


class Answer(NamedTuple):
    log_z: float
    log_z_stderr: float
    points: Array
    log_weights: Array
    trust: str = ""


Run = Callable[[Problem, int], Answer]


def lab(max_evaluations: int | None = None) -> Run:
    import lrds_lab

    def run(problem: Problem, seed: int) -> Answer:
        result = lrds_lab.sample(
            problem.log_likelihood,
            bounds=[(0, 1)] * problem.dim,
            periodic=problem.periodic,
            max_evaluations=max_evaluations,
            seed=seed,
            progress=False,
        )
        log_z, stderr = result.log_z, result.log_z_stderr
        return Answer(log_z, stderr, result.samples, result.log_weights, result.trust)

    return run


def dynesty() -> Run:
    from dynesty import NestedSampler

    def run(problem: Problem, seed: int) -> Answer:
        # It has no vectorised mode.
        sampler = NestedSampler(
            lambda u: problem.log_likelihood(u[None])[0],
            lambda u: u,
            problem.dim,
            periodic=list(problem.periodic) or None,
            rstate=np.random.default_rng(seed),
        )
        sampler.run_nested(print_progress=False)
        found = sampler.results
        return Answer(found.logz[-1], found.logzerr[-1], found.samples, found.logwt)

    return run


def nautilus() -> Run:
    from nautilus import Sampler

    def run(problem: Problem, seed: int) -> Answer:
        sampler = Sampler(
            lambda u: u,
            problem.log_likelihood,
            n_dim=problem.dim,
            periodic=np.array(problem.periodic) if problem.periodic else None,
            vectorized=True,
            seed=seed,
        )
        sampler.run()
        points, log_weights, _ = sampler.posterior()
        # It reports no error. This is that of importance sampling with its effective sample size.
        return Answer(sampler.log_z, sampler.n_eff**-0.5, points, log_weights)

    return run


def pocomc() -> Run:
    from pocomc import Prior, Sampler

    def run(problem: Problem, seed: int) -> Answer:
        sampler = Sampler(
            Prior([stats.uniform()] * problem.dim),
            problem.log_likelihood,
            periodic=list(problem.periodic) or None,
            vectorize=True,
            random_state=seed,
        )
        sampler.run(progress=False)
        points, weights = sampler.posterior()[:2]
        log_z, stderr = sampler.evidence()
        return Answer(log_z, stderr, points, np.log(weights))

    return run


def pymc_smc() -> Run:
    import pymc
    from pytensor import tensor
    from pytensor.compile.ops import wrap_py

    def run(problem: Problem, seed: int) -> Answer:
        # It has no vectorised mode.
        @wrap_py(itypes=[tensor.dvector], otypes=[tensor.dscalar])  # type: ignore[untyped-decorator]
        def log_likelihood(u: Array) -> Any:
            return np.asarray(problem.log_likelihood(u[None])[0])

        with pymc.Model():
            pymc.Potential("likelihood", log_likelihood(pymc.Uniform("u", shape=problem.dim)))
            found = pymc.sample_smc(
                cores=1, random_seed=seed, progressbar=False, compute_convergence_checks=False
            )
        histories = found.sample_stats["log_marginal_likelihood"].values.reshape(2, -1)
        log_zs = np.array([np.nanmax(np.hstack(history).astype(float)) for history in histories])
        points = found.posterior["u"].values
        return Answer(
            special.logsumexp(log_zs) - np.log(len(log_zs)),
            stats.sem(log_zs),
            np.concatenate(points),
            np.repeat(log_zs, points.shape[1]),
        )

    return run


PEERS: dict[str, Callable[[], Run]] = {
    "dynesty": dynesty,
    "nautilus": nautilus,
    "pocoMC": pocomc,
    "PyMC SMC": pymc_smc,
}
