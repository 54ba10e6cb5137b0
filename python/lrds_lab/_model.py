"""What the frameworks' models share: a run in the unconstrained space, told in the model's own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ._result import Result
from ._sample import Options, solve
from ._types import Array, Evaluate, Variables

PRIOR_DRAWS = 2048


def element_names(shapes: Mapping[str, tuple[int, ...]]) -> list[str]:
    return [
        f"{name}[{','.join(map(str, index))}]" if index else name
        for name, shape in shapes.items()
        for index in np.ndindex(shape)
    ]


def solve_model(
    evaluate: Evaluate,
    has_gradient: bool,
    shapes: Mapping[str, tuple[int, ...]],
    prior_draws: Array,
    constrain: Callable[[Array], Variables],
    free: Sequence[str],
    options: Options,
    axes: dict[str, Any] | None = None,
    functions: Sequence[object] = (),
) -> Result:
    """`shapes` are those of the unconstrained variables, and `free` names the constrained ones."""
    if not shapes:
        raise ValueError("the model has no continuous variable to sample")
    facts = {
        "coordinates": [{"name": f"unconstrained {name}"} for name in element_names(shapes)],
        "lacks_gradient": not has_gradient,
        "is_differentiated": True,
        "prior_draws": prior_draws[np.isfinite(prior_draws).all(axis=1)].tolist(),
    }
    result = solve(evaluate, functions, facts, options)

    def columns(variables: Variables) -> Array:
        return np.hstack([variables[name].reshape(len(variables[name]), -1) for name in free])

    for mode, location in zip(result.report["modes"], columns(constrain(result.mode_locations))):
        mode["location"] = location.tolist()
    variables = constrain(result.samples)
    return replace(
        result,
        report=result.report | {"summary": None},
        names=element_names({name: variables[name].shape[1:] for name in free}),
        samples=columns(variables),
        variables=variables,
        _axes=axes or {},
    )
