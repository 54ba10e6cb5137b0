"""A result as a short table, in text and in HTML."""

import textwrap
from html import escape
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from ._result import Result

MAX_MODES, MAX_COLUMNS = 10, 5


def heading(result: "Result") -> str:
    log_z = f"log Z = {result.log_z:.3f} ± {max(result.log_z_stderr, 0.001):.3f}, "
    return (
        f"{log_z if np.isfinite(result.log_z) else ''}{len(result.samples):,} weighted samples, "
        f"{result.evaluations:,} evaluations"
    )


def rows(result: "Result") -> list[list[str]]:
    """The heaviest modes, each with its location."""
    weights, stderr, locations = (
        result.mode_weights,
        result.mode_weights_stderr,
        result.mode_locations,
    )
    order = np.argsort(-weights, kind="stable")
    more = ["…"] * (len(result.names) > MAX_COLUMNS)
    table = [["mode", "weight", "±", *result.names[:MAX_COLUMNS], *more]]
    for mode in order[:MAX_MODES]:
        style = ".4f" if weights[mode] >= 0.001 else ".1e"
        location = [f"{value:.4g}" for value in locations[mode, :MAX_COLUMNS]]
        table.append(
            [str(mode), f"{weights[mode]:{style}}", f"{stderr[mode]:{style}}", *location, *more]
        )
    if len(rest := order[MAX_MODES:]):
        table.append([f"{len(rest)} more", f"{weights[rest].sum():.4f}"])
    return table


def remarks(result: "Result") -> list[str]:
    others = [warning for warning in result.warnings if warning not in result.verdict]
    return [f"{result.trust}: {result.verdict}", *(f"warning: {warning}" for warning in others)]


def text(result: "Result") -> str:
    table = rows(result)
    widths = [max(len(row[at]) for row in table if at < len(row)) for at in range(len(table[0]))]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in table]
    return "\n".join(
        [heading(result), *lines, *(textwrap.fill(own, 100) for own in remarks(result))]
    )


def html(result: "Result") -> str:
    def tagged(tag: str, texts: list[str]) -> str:
        return "".join(f"<{tag}>{escape(own)}</{tag}>" for own in texts)

    first, *rest = rows(result)
    body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in rest)
    table = f"<table><thead><tr>{tagged('th', first)}</tr></thead><tbody>{body}</tbody></table>"
    return tagged("p", [heading(result)]) + table + tagged("p", remarks(result))
