"""A NumPyro model's own density, gradient, transforms and prior."""

import inspect
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ._model import PRIOR_DRAWS, solve_model
from ._result import Result
from ._sample import Options
from ._types import Array

# JAX compiles once for each shape, so points go in blocks of these sizes only.
SMALL, LARGE = 32, 512


def from_numpyro(model: Callable[..., Any], *args: Any, **kwargs: Any) -> Result:
    """Samples the posterior of `model(*args, **kwargs)`, in double precision.

    `log_z` is the model's evidence, and the samples are in the model's own space. A keyword among
    the `Options`, such as `seed`, goes to the lab, unless the model has a parameter of that name.
    """
    import jax

    own = Options.__annotations__.keys() - inspect.signature(model).parameters.keys()
    options = cast(Options, {key: kwargs.pop(key) for key in own & kwargs.keys()})
    # JAX 0.8 moved it.
    with (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(True):
        return solve_numpyro(lambda: model(*args, **kwargs), options)._announced()


def solve_numpyro(model: Callable[[], Any], options: Options) -> Result:
    import jax
    from jax.flatten_util import ravel_pytree
    from numpyro import handlers
    from numpyro.distributions import biject_to
    from numpyro.infer.util import initialize_model

    info = initialize_model(jax.random.key(0), model)
    start = info.param_info.z
    flat, unravel = ravel_pytree(start)

    def row(point: Any) -> Any:
        energy, slopes = jax.value_and_grad(lambda at: info.potential_fn(unravel(at)))(point)
        return -jax.numpy.append(energy, slopes)

    def prior_draw(key: Any) -> Any:
        sites = handlers.trace(handlers.seed(model, key)).get_trace()
        own = {
            name: biject_to(sites[name]["fn"].support).inv(sites[name]["value"]) for name in start
        }
        return ravel_pytree(own)[0]

    try:
        draws = np.array(
            jax.jit(jax.vmap(prior_draw))(jax.random.split(jax.random.key(0), PRIOR_DRAWS))
        )
    except NotImplementedError:
        # An improper prior has no draws.
        draws = np.empty((0, flat.size))
    rows = jax.jit(jax.vmap(row))
    constrain = jax.vmap(lambda point: info.postprocess_fn(unravel(point)))

    def evaluate(points: Array, wants_gradient: bool) -> Array:
        whole = len(points) // LARGE * LARGE
        padded = np.resize(points, (-(-len(points) // SMALL) * SMALL, flat.size))
        ends = [*range(LARGE, whole + 1, LARGE), *range(whole + SMALL, len(padded) + 1, SMALL)]
        answers = np.concatenate([rows(block) for block in np.split(padded, ends[:-1])])
        return answers[: len(points), : None if wants_gradient else 1]

    return solve_model(
        evaluate,
        True,
        {name: np.shape(start[name]) for name in sorted(start)},
        draws,
        lambda points: {name: np.array(own) for name, own in constrain(points).items()},
        [name for name in info.model_trace if name in start],
        options,
        functions=[model],
    )
