"""Two modes of different widths, from a NumPy function with no gradient."""

import numpy as np
from numpy.typing import NDArray

import lrds_lab


def log_density(x: NDArray[np.float64]) -> NDArray[np.float64]:
    wide = np.log(0.7) - 0.5 * np.sum((x + 4) ** 2, axis=1)
    narrow = np.log(0.3 / 0.25) - 0.5 * np.sum((x - 4) ** 2, axis=1) / 0.25
    return np.asarray(np.logaddexp(wide, narrow) - np.log(2 * np.pi))


result = lrds_lab.sample(log_density, dim=2, names=["a", "b"])
print(result)
