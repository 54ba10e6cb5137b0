"""A measurement of a square leaves its root's sign open, and only the prior favours one."""

import numpy as np
import numpyro
import numpyro.distributions as dist
from numpy.typing import NDArray

import lrds_lab


def model(y: NDArray[np.float64]) -> None:
    root = numpyro.sample("root", dist.Normal(1, 2))
    noise = numpyro.sample("noise", dist.HalfNormal(1))
    numpyro.sample("y", dist.Normal(root**2, noise), obs=y)


result = lrds_lab.from_numpyro(model, np.array([3.9, 4.3, 4.1, 3.6, 4.2]))
print(result)
