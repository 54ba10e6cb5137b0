"""emcee's walkers stay in the modes where they start. The lab weighs those from their draws."""

import emcee
import numpy as np
from numpy.typing import NDArray

import lrds_lab


def log_density(x: NDArray[np.float64]) -> NDArray[np.float64]:
    left, right = (-0.5 * np.sum((x - centre) ** 2, axis=1) for centre in (-10, 10))
    return np.asarray(np.logaddexp(np.log(0.9) + left, np.log(0.1) + right))


rng = np.random.default_rng(0)
walkers = np.repeat([[-10], [10]], 16, axis=0) + rng.normal(size=(32, 5))
sampler = emcee.EnsembleSampler(32, 5, log_density, vectorize=True)
sampler.run_mcmc(emcee.State(walkers, random_state=np.random.RandomState(0).get_state()), 1000)
draws = sampler.get_chain(discard=200)
print(f"emcee gives the left mode {np.mean(draws[..., 0] < 0):.2f}, and its true weight is 0.9")

result = lrds_lab.sample(log_density, draws=draws)
print(result)
