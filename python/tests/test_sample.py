import math
import multiprocessing
import runpy
import threading
from pathlib import Path

import numpy as np
import pytest
from densities import LOG_TAU, Counted, assert_right, two_modes, two_modes_gradient

import lrds_lab

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_the_first_example_is_right_and_its_samples_agree():
    result = runpy.run_path(str(EXAMPLES / "numpy_density.py"))["result"]
    assert_right(result)
    assert (result.trust, result.warnings, result.samples.shape) == ("sound", [], (16_384, 2))
    assert np.log(np.mean(np.exp(result.log_weights))) == pytest.approx(result.log_z)
    assert np.bincount(result.modes, result.weights) == pytest.approx(result.mode_weights)
    assert np.array_equal(result.modes, result.samples.sum(axis=1) > 0)
    assert result.mode_locations == pytest.approx(np.array([[-4, -4], [4, 4]]), abs=0.02)


def test_stuck_emcee_chains_are_weighed():
    example = runpy.run_path(str(EXAMPLES / "emcee_chains.py"))
    assert np.mean(example["draws"][..., 0] < 0) == pytest.approx(0.5, abs=0.1)
    assert_right(example["result"], 2.5 * LOG_TAU, [0.9, 0.1])
    assert example["result"].evaluations < 40_000


def test_it_is_called_with_arrays_from_the_calling_thread_and_repeats_by_its_seed():
    callers, sizes = set(), []

    def density(x):
        callers.add(threading.get_ident())
        sizes.append(len(x))
        values = two_modes(x)
        x[:] = np.nan
        return values

    result = lrds_lab.sample(density, dim=3, seed=5, threads=4)
    assert callers == {threading.get_ident()}
    assert sum(sizes) == result.evaluations > 30 * len(sizes)
    assert np.array_equal(result.samples, lrds_lab.sample(two_modes, 3, seed=5, threads=1).samples)
    assert result.log_z != lrds_lab.sample(two_modes, 3, seed=6).log_z


def test_a_gradient_is_used_and_a_wrong_one_is_noticed():
    gradient = Counted(two_modes_gradient)
    result = lrds_lab.sample(two_modes, dim=8, gradient=gradient, starts=[[4] * 8, [-4] * 8])
    assert_right(result, weights=[0.3, 0.7])
    assert gradient.count > 0 and result.trust == "sound"
    wrong = lrds_lab.sample(two_modes, dim=2, gradient=lambda x: 2 * two_modes_gradient(x))
    assert "wrong_gradient" in wrong.warning_codes


def test_bounds_and_angles():
    def density(x):
        assert np.all(x[:, 0] >= 0) and np.all(np.abs(x[:, 1]) <= np.pi)
        return 2 * np.log(x[:, 0]) - x[:, 0] - 3 * np.cos(x[:, 1])

    bounds = [(0, None), (-np.pi, np.pi)]
    result = lrds_lab.sample(density, bounds=bounds, names=["s", "angle"], periodic=["angle"])
    assert_right(result, np.log(2 * 2 * np.pi * np.i0(3)), [1])
    stderr = np.sqrt(3 * np.sum(result.weights**2))
    assert abs(result.weights @ result.variables["s"] - 3) < 4 * stderr


def test_a_function_of_one_point_gives_the_same_in_a_pool():
    options = {"dim": 2, "vectorized": False, "max_evaluations": 8000}
    alone = lrds_lab.sample(two_modes, **options)
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        assert lrds_lab.sample(two_modes, pool=pool, **options).log_z == alone.log_z
    assert_right(alone)


def test_a_density_in_plain_math_may_underflow_far_out():
    def density(x):
        return math.log(0.7 * math.exp(-((x[0] + 4) ** 2)) + 0.3 * math.exp(-((x[0] - 4) ** 2)))

    assert_right(lrds_lab.sample(density, 1, vectorized=False), 0.5 * np.log(np.pi))


def test_bananas_in_32_dimensions_are_weighed_from_their_draws_in_40000_evaluations():
    def banana(x, centre, bend):
        first = x[:, ::2] - centre
        second = (x[:, 1::2] - bend * (first**2 - 1)) / 0.5
        return np.sum(-0.5 * (first**2 + second**2) - LOG_TAU - np.log(0.5), axis=1)

    def draws(centre, bend):
        first, noise = rng.normal(size=(2, 4000, 16))
        return np.stack([first + centre, bend * (first**2 - 1) + 0.5 * noise], -1).reshape(-1, 32)

    rng = np.random.default_rng(0)
    density = Counted(
        lambda x: np.logaddexp(np.log(0.7) + banana(x, -6, 0.5), np.log(0.3) + banana(x, 6, -0.25))
    )
    result = lrds_lab.sample(
        density, draws=[draws(-6, 0.5), draws(6, -0.25)], max_evaluations=40_000
    )
    assert_right(result)
    assert density.count <= 40_000 and result.mode_weights_stderr.max() < 0.005


def test_a_mode_that_the_draws_missed_is_added_and_a_finer_precision_costs_more():
    draws = np.random.default_rng(0).normal(4, 1, (2000, 3))
    rough, fine = (lrds_lab.sample(two_modes, draws=draws, precision=own) for own in (0.01, 0.001))
    assert_right(fine, weights=[0.3, 0.7])
    assert rough.evaluations < fine.evaluations and fine.log_z_stderr < 0.0015


def test_a_preset_runs_by_name():
    result = lrds_lab.run("two-modes", samples=4096, settings={"target.weight": 0.8})
    assert_right(result, result.report["log_z_truth"], [0.8, 0.2])
    with pytest.raises(ValueError, match="rings"):
        lrds_lab.run("ringz")


@pytest.mark.parametrize("name", ["gmm-lrds", "smc"])
def test_a_sampler_is_picked_by_its_name(name):
    result = lrds_lab.sample(
        two_modes, dim=2, gradient=two_modes_gradient, sampler=name, samples=4096
    )
    assert (result.report["sampler"], result.report["mcmc"]["has_run"]) == (name, True)
    assert_right(result)


def test_by_default_no_sampler_runs_and_a_coarse_precision_saves_most_of_the_work():
    usual, rough = (lrds_lab.sample(two_modes, dim=2, **own) for own in ({}, {"precision": 0.1}))
    assert (usual.report["sampler"], usual.report["elbo"]) == (None, None)
    assert rough.evaluations < usual.evaluations / 3
    assert_right(rough)


def test_a_sampler_that_cannot_be_run_is_refused():
    with pytest.raises(ValueError, match="there is no sampler `lrsd`"):
        lrds_lab.sample(two_modes, dim=2, sampler="lrsd")
    with pytest.raises(ValueError, match="max_evaluations"):
        lrds_lab.sample(two_modes, dim=2, sampler="smc", max_evaluations=5000)
