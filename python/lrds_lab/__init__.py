"""Mode weights, evidence and samples of a multi-modal density, with a verdict on them.

>>> result = lrds_lab.sample(log_density, dim=2)
>>> result.mode_weights, result.log_z, result.trust
"""

from importlib.metadata import version

from ._numpyro import from_numpyro
from ._pymc import from_pymc
from ._result import Result, UnsoundWarning, load
from ._sample import Options, run, sample

__all__ = [
    "Options",
    "Result",
    "UnsoundWarning",
    "from_numpyro",
    "from_pymc",
    "load",
    "run",
    "sample",
]
__version__ = version("lrds-lab")
