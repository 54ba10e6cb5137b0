"""A PyMC model's own density, gradient, transforms and prior."""

from typing import Any, Unpack

import numpy as np

from ._model import PRIOR_DRAWS, solve_model
from ._result import Result
from ._sample import Options
from ._types import Array, Variables


def from_pymc(model: Any = None, **options: Unpack[Options]) -> Result:
    """Samples the posterior of a model, by default the one in whose `with` block it is called.

    `log_z` is the model's evidence, and the samples are in the model's own space. A model without a
    gradient, as with a black-box `Op`, is sampled without one.
    """
    import pymc
    from pytensor.gradient import NullTypeGradError, grad

    model = pymc.modelcontext(model)
    if discrete := [variable.name for variable in model.discrete_value_vars]:
        raise ValueError(
            f"the lab samples only continuous variables: sum out {', '.join(discrete)}, as "
            "`pymc.Mixture` does"
        )
    start = model.initial_point(0)
    shapes = {variable.name: start[variable.name].shape for variable in model.value_vars}
    outputs = [own for own in model.unobserved_value_vars if not own.name.endswith("__")]
    (logp, *values), flat = pymc.pytensorf.join_nonshared_inputs(
        start, [model.logp(), *outputs], model.value_vars
    )

    def compiled(graph: Any) -> Any:
        function = model.compile_fn(graph, inputs=[flat], point_fn=False, on_unused_input="ignore")
        return lambda points: [function(point) for point in points.astype(flat.dtype)]

    logp = pymc.pytensorf.rewrite_pregrad(logp)
    rows = [compiled(logp[None])]
    try:
        rows.append(compiled(pymc.math.concatenate([logp[None], grad(logp, flat)])))
    except (NotImplementedError, NullTypeGradError):
        pass
    constrained = compiled(values)

    def evaluate(points: Array, wants_gradient: bool) -> Array:
        with np.errstate(all="ignore"):
            return np.array(rows[wants_gradient](points), dtype=np.float64)

    def constrain(points: Array) -> Variables:
        return {own.name: np.array(each) for own, each in zip(outputs, zip(*constrained(points)))}

    dims = {name: list(own) for name, own in model.named_vars_to_dims.items() if None not in own}
    coords = {name: list(own) for name, own in model.coords.items() if own is not None}
    free = [variable.name for variable in model.free_RVs]
    draws = prior_draws(model, list(shapes))
    axes = {"dims": dims, "coords": coords}
    result = solve_model(evaluate, len(rows) > 1, shapes, draws, constrain, free, options, axes)
    return result._announced()


def prior_draws(model: Any, names: list[str]) -> Array:
    """In the unconstrained space. An improper prior has none."""
    from pymc.initial_point import make_initial_point_fn

    try:
        draw = make_initial_point_fn(model=model, overrides=dict.fromkeys(model.free_RVs, "prior"))
        with np.errstate(all="ignore"):
            points = [draw(seed) for seed in range(PRIOR_DRAWS)]
    except NotImplementedError:
        return np.empty((0, 1))
    return np.array([np.hstack([point[name].ravel() for name in names]) for point in points])
