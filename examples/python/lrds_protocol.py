"""Serves a log-density to LRDS Lab over standard input and output."""

import sys
from collections.abc import Callable

import numpy as np

Density = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def serve(density: Density) -> None:
    """`density` maps n points, as an (n, d) array, to n log-densities and n gradients."""
    answers, sys.stdout = sys.stdout, sys.stderr  # A stray print must not pass for an answer.
    while request := sys.stdin.readline():
        count, _dim, wants_gradient = map(int, request.split())
        points = np.array([sys.stdin.readline().split() for _ in range(count)], dtype=float)
        values, gradients = density(points)
        rows = np.column_stack([values, gradients] if wants_gradient else [values])
        answers.write("".join(" ".join(map(repr, row)) + "\n" for row in rows.tolist()))
        answers.flush()
