"""Two wells of unequal depth, differentiated by JAX."""

import jax
from lrds_protocol import serve

jax.config.update("jax_enable_x64", True)


def log_density(point: jax.Array) -> jax.Array:
    x, y = point
    return -((x**2 - 4) ** 2) + 0.3 * x - y**2 / 2


serve(jax.jit(jax.vmap(jax.value_and_grad(log_density))))
