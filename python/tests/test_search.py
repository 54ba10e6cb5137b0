"""The search for modes, on functions, which give no centre away."""

import math

import numpy as np
import pytest
from densities import LOG_TAU, assert_right

import lrds_lab

FAR = np.array([6.4, -5.8, 4.9, -7.1, 2.6])
BOX = [(-10, 10)] * 5


def normal(x, centre=0, width=1):
    return (-0.5 * ((x - centre) / width) ** 2 - np.log(width) - 0.5 * LOG_TAU).sum(-1)


def student(z):
    """With three degrees of freedom, in five dimensions."""
    constant = math.lgamma(4) - math.lgamma(1.5) - 2.5 * math.log(3 * math.pi)
    return constant - 4 * np.log1p((z * z).sum(1) / 3)


def banana(z):
    return normal(np.column_stack([z[:, 0], z[:, 1] - 0.3 * z[:, 0] ** 2, z[:, 2:]]))


def pair(shape, width):
    """0.7 of a shape about -1, and 0.3 of a narrower copy."""
    narrow = math.log(0.3) - 5 * math.log(width)
    return lambda x: np.logaddexp(math.log(0.7) + shape(x + 1), narrow + shape((x - FAR) / width))


def ring(x, radius, centre=(0, 0)):
    distance = np.linalg.norm(x - centre, axis=1, keepdims=True)
    return normal(distance, radius, 0.1) - math.log(2 * math.pi * radius)


def assert_sound(result, log_z=0, weights=(1,)):
    assert result.trust == "sound", result
    errors = abs(np.sort(result.mode_weights) - np.sort(weights))
    assert len(result.mode_weights) == len(weights), result
    assert errors.max() < 4 * result.mode_weights_stderr.max() + 1e-4, result
    assert abs(result.log_z - log_z) < 4 * result.log_z_stderr + 1e-4, result


def unsound(log_density, code, **arguments):
    with pytest.warns(lrds_lab.UnsoundWarning):
        result = lrds_lab.sample(log_density, **arguments)
    assert code in result.warning_codes, result
    return result.warnings[result.warning_codes.index(code)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", [normal, banana])
def test_a_narrow_mode_is_found_from_a_start_in_the_wide_one(shape, seed):
    result = lrds_lab.sample(pair(shape, 0.25), bounds=BOX, starts=[[-1] * 5], seed=seed)
    assert_right(result)
    assert result.trust == "sound"


@pytest.mark.parametrize("layout", range(3))
def test_a_curved_mode_is_found_from_where_a_climb_would_leave_it(layout):
    """Its term leads only in slabs far from its centre, from which the slope goes to the wide mode."""
    rng = np.random.default_rng(layout)
    turns = [np.linalg.qr(rng.normal(size=(12, 12)))[0] for _ in range(2)]
    centres = rng.uniform(-5, 5, (2, 12))

    def two(x):
        wide = banana((x - centres[0]) @ turns[0] / 0.7) - 12 * math.log(0.7)
        return np.logaddexp(wide, banana((x - centres[1]) @ turns[1] / 0.15) - 12 * math.log(0.15))

    result = lrds_lab.sample(two, bounds=[(-10, 10)] * 12, starts=[centres[0]])
    assert_sound(result, math.log(2), (0.5, 0.5))


def test_a_narrow_mode_is_found_under_heavy_tails():
    result = lrds_lab.sample(pair(student, 0.1), bounds=BOX, starts=[[-1] * 5])
    # The box cuts off under 2% of the wide mode.
    assert result.mode_weights == pytest.approx([0.7, 0.3], abs=0.015)


def test_the_reach_is_stated_and_follows_the_work():
    usual, coarse, none = (
        lrds_lab.sample(normal, bounds=BOX, **options)
        for options in [{}, {"precision": 0.1}, {"settings": {"check.survey": False}}]
    )
    assert usual.smallest_basin == usual.report["search"]["smallest_basin"] < 5e-4
    assert usual.smallest_basin > 3 / usual.evaluations
    assert 10 * usual.smallest_basin < coarse.smallest_basin < none.smallest_basin == 1
    assert f"under {100 * usual.smallest_basin:.2g}% of the box" in " ".join(str(usual).split())
    assert "only one" not in usual.verdict
    assert lrds_lab.run("two-modes", samples=256).smallest_basin is None


def test_a_basin_at_the_stated_reach_is_found_about_19_times_in_20():
    options = {"bounds": [(-10, 10)] * 2, "starts": [[-3, -3]], "precision": 0.02, "samples": 256}
    reach = lrds_lab.sample(lambda x: normal(x + 3), **options).smallest_basin
    # The narrow term leads on a disc, whose radius is about its width times `reach_in_widths`.
    width = 0.01
    for _ in range(3):
        reach_in_widths = math.sqrt(2 * 7**2 - 4 * math.log(width))
        width = math.sqrt(reach * 400 / math.pi) / reach_in_widths

    def two(x):
        return np.logaddexp(normal(x + 3), normal(x, [4, 4], width))

    found = sum(len(lrds_lab.sample(two, seed=s, **options).mode_weights) == 2 for s in range(60))
    # 57 are expected, with a standard deviation of 1.7.
    assert found >= 51


def test_a_search_whose_finds_go_on_past_the_budget_is_not_sound():
    centres = np.random.default_rng(0).uniform(-8, 8, (10, 5))
    widths = np.geomspace(0.03, 1, 10)[:, None]

    def many(x):
        return np.logaddexp.reduce(normal(x[:, None], centres, widths), axis=1)

    result = lrds_lab.sample(many, bounds=BOX, max_evaluations=200_000)
    assert "still_finding" in result.warning_codes


@pytest.mark.parametrize("centre", [FAR, np.full(5, 0.4)])
def test_thirty_draws_in_a_mode_of_their_own_count(centre):
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(400, 32, 5))
    draws[-30:, 3] = rng.normal(centre, 0.005, (30, 5))

    def spiked(x):
        return np.logaddexp(math.log(0.2) + normal(x), math.log(0.8) + normal(x, centre, 0.005))

    assert_sound(lrds_lab.sample(spiked, bounds=BOX, draws=draws), weights=(0.2, 0.8))


def test_a_column_that_the_chains_held_fixed_is_weighed_over_its_bounds():
    draws = np.random.default_rng(0).normal(size=(300, 8, 3))
    draws[..., 1] = 0.7
    bounds = [(-8, 8), (0, 2), (-8, 8)]
    result = lrds_lab.sample(lambda x: normal(x[:, ::2]), bounds=bounds, draws=draws)
    assert_sound(result, math.log(2))


def test_modes_that_multiply_across_the_coordinates_are_weighed_unlisted():
    def wells(x):
        sides = [math.log(0.7) + normal(x[..., None], 2, 0.3), normal(x[..., None], -2, 0.3)]
        return np.logaddexp(sides[0], sides[1] + math.log(0.3)).sum(1)

    result = lrds_lab.sample(wells, bounds=[(-5, 5)] * 12)
    assert result.trust == "sound" and abs(result.log_z) < 4 * result.log_z_stderr
    error = math.sqrt(0.21 * (result.weights**2).sum())
    # The chains' draws are correlated, which may double the error of a share.
    assert abs(result.weights @ (result.samples > 0) - 0.7).max() < 8 * error


@pytest.mark.parametrize("bounds", [[(None, None)] * 2, [(-5, 5), (-8, 8)]])
def test_a_ring_is_one_mode(bounds):
    assert_sound(lrds_lab.sample(lambda x: ring(x, 3), bounds=bounds))


def test_one_ring_inside_another_makes_two_modes():
    result = lrds_lab.sample(lambda x: np.logaddexp(ring(x, 2), ring(x, 5) + math.log(3)), dim=2)
    assert_sound(result, math.log(4), (0.25, 0.75))


@pytest.mark.filterwarnings("ignore")
def test_the_far_ends_of_a_thin_ridge_stay_in_its_mode():
    def wave(x):
        across = x[:, 1:] - np.cos(x[:, :1])
        return np.logaddexp(normal(x, [0, 15]), normal(x[:, :1], 0, 8) + normal(across, 0, 0.01))

    result = lrds_lab.sample(wave, starts=[[0, 15], [0, 1]], max_evaluations=1_000_000)
    assert result.weights @ (result.modes != (result.samples[:, 1] < 5)) < 1e-3


def test_start_points_on_one_ring_keep_their_modes():
    result = lrds_lab.sample(lambda x: ring(x, 3), starts=[[2.1, 2.1], [-2.1, -2.1]])
    assert len(result.mode_weights) == 2


def test_climbs_that_stall_against_a_wall_make_no_modes():
    def shares(x):
        return np.where(x.sum(1) < 1, 2 * np.log(x).sum(1), -np.inf)

    assert_sound(lrds_lab.sample(shares, bounds=[(0, 1)] * 5), 5 * math.log(2) - math.lgamma(16))


@pytest.mark.parametrize("noise", [0.03, 0.1])
def test_noise_makes_no_modes(noise):
    rng = np.random.default_rng(0)

    def simulated(x):
        exact = np.logaddexp(math.log(0.6) + normal(x, -4), math.log(0.4) + normal(x, 4, 0.5))
        return exact + rng.normal(-(noise**2) / 2, noise, len(x))

    assert_sound(lrds_lab.sample(simulated, bounds=BOX[:3], threads=1), weights=(0.6, 0.4))


def test_modes_that_touch_weigh_the_same_in_every_run():
    def lobes(x):
        return np.logaddexp(banana(x + 1.6 * np.eye(4)[0]), normal(x, [1.6, 0, 0, 0], 0.8))

    results = [lrds_lab.sample(lobes, dim=4, seed=seed) for seed in range(6)]
    weights = [result.mode_weights[0] for result in results]
    # Their Monte Carlo error alone is about 0.0025, and the error bar holds the border's doubt besides.
    assert np.ptp(weights) < 0.015
    assert all(0.003 < own.mode_weights_stderr[0] < 0.03 and not own.warnings for own in results)


def test_a_location_lies_in_its_modes_mass():
    """The peak has the scale at its widest, where the standardised effects can all be small."""
    effects = np.array([12, -3, 8, 15, 1, -6, 9, 4, 20, -2])

    def hierarchy(x):
        prior = -np.log1p((x[:, 0] / 5) ** 2) + normal(x[:, 1:])
        return prior + normal(x[:, :1] * x[:, 1:], effects, 12)

    result = lrds_lab.sample(hierarchy, bounds=[(0, None)] + [(None, None)] * 10)
    assert 0.05 < result.weights @ (result.samples[:, 0] > result.mode_locations[0, 0]) < 0.95


@pytest.mark.parametrize("spread", [1, 2])
def test_a_funnel_is_weighed_with_its_neck_and_draws_no_warning(spread):
    data, scales = np.linspace(-2, 2, 8), np.linspace(-12, 6, 6001)

    def centred(x):
        effects = normal(x[:, 1:], 0, np.exp(x[:, :1]))
        return normal(x[:, :1], 0, spread) + effects + normal(x[:, 1:], data)

    widths = np.hypot(1, np.exp(scales))[:, None]
    marginal = normal(scales[:, None], 0, spread) + normal(data, 0, widths)
    assert_sound(lrds_lab.sample(centred, dim=9), np.log(0.003 * np.exp(marginal).sum()))


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_an_undefined_density_beside_the_mass_is_unsound_and_placed(value):
    warning = unsound(lambda x: np.where(x[:, 0] > 2, value, normal(x)), "undefined_mass", dim=3)
    assert float(warning.split("as at (")[1].split(",")[0]) > 2 and "−∞" in warning


def test_nan_is_harmless_where_the_density_has_died_away():
    assert_sound(lrds_lab.sample(lambda x: np.where(x[:, 0] > 6, np.nan, normal(x)), dim=3))
    assert_sound(lrds_lab.sample(lambda x: 2 * np.log(x[:, 0]) - x[:, 0], dim=1), math.log(2))


@pytest.mark.parametrize("floor", [math.log(1e-300), -1e10])
def test_a_floor_that_is_all_the_search_has_seen_is_unsound(floor):
    def floored(x):
        return np.where(normal(x, FAR, 1e-3) > -600, normal(x, FAR, 1e-3), floor)

    assert "no floor" in unsound(floored, "only_floor", bounds=BOX)
    assert_sound(lrds_lab.sample(floored, bounds=BOX, starts=[FAR]))


def test_a_floor_under_a_prior_is_unsound_and_a_plain_constant_is_not():
    unsound(lambda x: math.log(1e-300) + normal(x, 0, 3), "only_floor", dim=2)
    assert_sound(lrds_lab.sample(lambda x: np.full(len(x), -600.0), bounds=[(0, 1)] * 3), -600)


@pytest.mark.parametrize("slope", [0, 1.5])
def test_a_faint_ridge_beside_a_peak_has_no_finite_integral_unless_it_ends(slope):
    def ridge(x, length):
        across = normal(x[:, 1:] - slope * x[:, :1], 6, 0.2)
        return np.logaddexp(normal(x), -40 + across - 0.5 * (x[:, 0] / length) ** 2)

    unsound(lambda x: ridge(x, np.inf), "improper", dim=2)
    assert_sound(lrds_lab.sample(lambda x: ridge(x, 1000), dim=2))


def test_mass_below_the_smallest_float_is_said_and_is_in_the_error_bar():
    result = lrds_lab.sample(lambda x: -0.993 * np.log(x[:, 0]) - x[:, 0], bounds=[(0, None)])
    assert result.warning_codes == ["underflow"]
    # The gamma distribution has e^(−600 × 0.007) = 1.5% there.
    assert abs(result.log_z - math.lgamma(0.007)) < 2 * result.log_z_stderr < 0.06
