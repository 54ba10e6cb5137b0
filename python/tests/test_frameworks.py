"""Models with evidences in closed form or by quadrature. Run these with `-m frameworks`."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from densities import assert_right

import lrds_lab

pytestmark = pytest.mark.frameworks

COUNTS, WAITS = np.array([3, 1, 6]), np.array([0.5, 2.0, 1.5])
# Under a flat Dirichlet prior, all 66 ways to split 10 in three are equally likely. The waits are
# exponential, with a Gamma(2, 1) prior on their rate, whose posterior is Gamma(5, 5).
LOG_Z = -math.log(66) + math.lgamma(5) - 5 * math.log(5)


def assert_conjugate(result):
    assert_right(result, LOG_Z, [1])
    assert result.names == ["share[0]", "share[1]", "share[2]", "rate"]
    variables = result.variables
    assert variables["share"].sum(axis=1) == pytest.approx(1)
    assert variables["wait"] == pytest.approx(1 / variables["rate"])
    assert abs(result.weights @ variables["rate"] - 1) < 4 * np.sqrt(
        0.2 * np.sum(result.weights**2)
    )
    assert result.mode_locations[0, :3].sum() == pytest.approx(1)
    assert result.to_arviz()["posterior"]["share"].shape[2] == 3


def test_the_numpyro_example_meets_quadrature():
    from scipy import stats

    result = runpy.run_path(str(Path(__file__).parents[1] / "examples/numpyro_model.py"))["result"]
    step = 0.004
    root, noise = np.ogrid[-4:4:step, step:5:step]
    density = stats.norm.pdf(root, 1, 2) * stats.halfnorm.pdf(noise) * step**2
    for y in [3.9, 4.3, 4.1, 3.6, 4.2]:
        density *= stats.norm.pdf(y, root**2, noise)
    masses = [
        density[np.sign(root[:, 0]) == np.sign(peak[0])].sum() for peak in result.mode_locations
    ]
    assert_right(result, np.log(density.sum()), masses / density.sum())
    assert len(masses) == 2 and result.trust == "sound"


def test_a_numpyro_model_with_constraints():
    import numpyro
    import numpyro.distributions as dist

    def model(counts, samples):
        share = numpyro.sample("share", dist.Dirichlet(np.ones(3)))
        rate = numpyro.sample("rate", dist.Gamma(2, 1))
        numpyro.deterministic("wait", 1 / rate)
        numpyro.sample("counts", dist.Multinomial(10, share), obs=counts)
        numpyro.sample("waits", dist.Exponential(rate), obs=samples)

    result = lrds_lab.from_numpyro(model, COUNTS, samples=WAITS, seed=3)
    assert_conjugate(result)
    assert result.report["seed"] == 3


def test_a_pymc_model_with_constraints():
    import pymc

    with pymc.Model(coords={"kind": list("abc")}):
        share = pymc.Dirichlet("share", np.ones(3), dims="kind")
        rate = pymc.Gamma("rate", 2, 1)
        pymc.Deterministic("wait", 1 / rate)
        pymc.Multinomial("counts", 10, share, observed=COUNTS)
        pymc.Exponential("waits", rate, observed=WAITS)
        result = lrds_lab.from_pymc()
    assert_conjugate(result)
    assert list(result.to_arviz()["posterior"]["kind"].values) == list("abc")


def test_a_pymc_black_box_under_a_flat_prior_needs_no_gradient():
    import pymc
    from densities import two_modes
    from pytensor import tensor
    from pytensor.compile.ops import wrap_py

    box = wrap_py([tensor.dvector], [tensor.dscalar])(lambda x: np.asarray(two_modes(x)))
    with pymc.Model() as model:
        pymc.Potential("box", box(pymc.Flat("x", shape=2)))
    assert_right(lrds_lab.from_pymc(model))
    with model:
        pymc.Poisson("n", 3)
    with pytest.raises(ValueError, match="sum out n"):
        lrds_lab.from_pymc(model)
