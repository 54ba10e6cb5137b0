"""Densities with known answers. A pool's workers can import them from here."""

import numpy as np

LOG_TAU = np.log(2 * np.pi)


def two_modes(x):
    """Normalised, with 0.7 at -4 and 0.3 at 4. It takes one point or many."""
    left, right = (-0.5 * np.sum((x - centre) ** 2, axis=-1) for centre in (-4, 4))
    return np.logaddexp(np.log(0.7) + left, np.log(0.3) + right) - 0.5 * x.shape[-1] * LOG_TAU


def two_modes_gradient(x):
    right = 1 / (1 + 7 / 3 * np.exp(-8 * np.sum(x, axis=-1, keepdims=True)))
    return 8 * right - 4 - x


class Counted:
    def __init__(self, function):
        self.function, self.count = function, 0

    def __call__(self, x):
        self.count += len(np.atleast_2d(x))
        return self.function(x)


def assert_right(result, log_z=0, weights=(0.7, 0.3)):
    assert abs(result.log_z - log_z) < 4 * result.log_z_stderr + 1e-4, result
    errors = np.abs(result.mode_weights - weights)
    assert np.all(errors < 4 * result.mode_weights_stderr + 1e-4), result
