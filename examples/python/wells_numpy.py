"""Two wells of unequal depth, with the gradient written by hand."""

import numpy as np
from lrds_protocol import serve


def wells(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y = points.T
    values = -((x**2 - 4) ** 2) + 0.3 * x - y**2 / 2
    return values, np.column_stack([-4 * x * (x**2 - 4) + 0.3, -y])


serve(wells)
