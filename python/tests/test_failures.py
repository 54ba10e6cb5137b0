import _thread
import math
import signal
import threading
import traceback

import numpy as np
import pytest
from densities import Counted, two_modes

import lrds_lab


class Broken(Exception):
    pass


def failing_after(count, error):
    density = Counted(two_modes)

    def fails(x):
        if density.count > count:
            raise error
        return density(x)

    return fails


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("count", [-1, 3000, 20_000])
def test_an_exception_comes_back_as_itself(count, vectorized):
    error = Broken()
    with pytest.raises(Broken) as caught:
        lrds_lab.sample(failing_after(count, error), 2, vectorized=vectorized)
    assert caught.value is error
    assert traceback.extract_tb(error.__traceback__)[-1].name == "fails"


@pytest.fixture
def interrupts():
    """A background job starts with SIGINT ignored, and then `interrupt_main` does nothing."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_an_interrupt_from_another_thread_stops_a_run_of_hours(interrupts):
    # The timer can run only if the lock is released while the lab computes.
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        lrds_lab.run("two-modes-paper", settings={"sampler.updates": 10_000_000})


@pytest.mark.parametrize(
    "density, arguments, error, words",
    [
        (lambda x: np.sum(x), {}, ValueError, r"shape \(\).*vectorized=False"),
        (lambda x: x, {}, ValueError, r"must return an array of shape \(\d+,\)"),
        (lambda x: None, {}, TypeError, "returned None"),
        (lambda x: 1j * x[:, 0], {}, TypeError, "complex128"),
        (lambda x: x, {"vectorized": False}, ValueError, "one number"),
        (two_modes, {"gradient": two_modes}, ValueError, r"`gradient` must .* \(\d+, 2\)"),
        (lambda x: x[:, 0] - np.inf, {}, ValueError, "no point was found"),
        (3, {}, TypeError, "must be a function"),
        (two_modes, {"dim": None}, TypeError, "needs `dim`"),
        (two_modes, {"dim": 0}, ValueError, "`dim` must be from 1"),
        (two_modes, {"bounds": (0, 1)}, TypeError, "a pair"),
        (two_modes, {"bounds": [(0, 1)]}, ValueError, "each of the 2"),
        (two_modes, {"bounds": [(0, 1), (1, np.nan)]}, ValueError, r"bounds\[1\]"),
        (two_modes, {"bounds": [(0, 1)] * 2, "starts": [2, 0.5]}, ValueError, "x0 = 2"),
        (two_modes, {"starts": [[1, 2, 3]]}, ValueError, r"shape \(n, 2\)"),
        (two_modes, {"starts": np.ma.masked_less([[1, -2]], 0)}, ValueError, "must be finite"),
        (two_modes, {"draws": np.ones((5, 2))}, ValueError, "only 5 draws"),
        (two_modes, {"names": "ab"}, TypeError, "list of strings"),
        (two_modes, {"periodic": [2]}, ValueError, "names or indices"),
        (two_modes, {"periodic": [0]}, ValueError, "one period apart"),
        (two_modes, {"pool": object()}, TypeError, "`map`"),
        (two_modes, {"max_evaluations": 10}, ValueError, "from 1,000"),
        (two_modes, {"dim": 60, "max_evaluations": 1e3}, ValueError, "too small"),
        (two_modes, {"precision": -1}, ValueError, "precision"),
        (two_modes, {"sed": 1}, TypeError, "no argument `sed`"),
    ],
)
def test_bad_input_says_what_was_expected(density, arguments, error, words):
    with pytest.raises(error, match=words):
        lrds_lab.sample(density, **{"dim": 2} | arguments)


def test_an_unsound_result_warns_at_the_callers_line():
    with pytest.warns(lrds_lab.UnsoundWarning, match="finite integral") as caught:
        result = lrds_lab.sample(lambda x: -0.5 * np.log1p(x[:, 0] ** 2), dim=1)
    assert result.trust == "unsound" and caught[0].filename == __file__


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_masked_value_is_not_a_number(vectorized):
    def gamma(x):
        return 4 * np.ma.log(x[..., 0]) - x[..., 0]

    result = lrds_lab.sample(gamma, bounds=[(-3, 40)], vectorized=vectorized)
    assert abs(result.log_z - math.log(24)) < 4 * result.log_z_stderr + 1e-4


@pytest.mark.parametrize(
    "refuses", [math.log, math.sqrt, math.log1p, math.asin, math.acosh, math.atanh, math.gamma]
)
def test_a_domain_error_of_math_counts_as_no_density(refuses):
    def half(x):
        return -0.5 * x[0] ** 2 if x[0] > 0 else refuses(-3.0)

    result = lrds_lab.sample(half, bounds=[(-8, 8)], vectorized=False, precision=0.02)
    assert abs(result.log_z - 0.5 * math.log(math.pi / 2)) < 4 * result.log_z_stderr + 1e-4


@pytest.mark.parametrize("sampler", [None, "smc"])
def test_a_request_past_the_limits_is_refused_before_any_evaluation(sampler):
    density = Counted(two_modes)
    with pytest.raises(ValueError, match="the limit is 4 GB: draw fewer"):
        lrds_lab.sample(density, dim=2048, samples=2**24, sampler=sampler)
    assert density.count == 0
