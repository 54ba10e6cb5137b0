"""The modes' weights, and a corner plot in the same colours."""

from typing import Any

import numpy as np
from matplotlib import pyplot

from ._result import Result

MAX_COLUMNS, MAX_COLOURS, DOTS, BINS = 5, 9, 3000, 48
# Matplotlib's cycle without its grey, which is for the other modes together.
COLOURS = ["C0", "C1", "C2", "C3", "C4", "C5", "C6", "C8", "C9", "C7"]


def plot(result: Result, names: list[str] | None) -> Any:
    names = result.names[:MAX_COLUMNS] if names is None else names
    if not names or not set(names) <= set(result.names):
        raise ValueError(f"`names` must list some of {result.names}, not {names}")
    order = np.argsort(-result.mode_weights, kind="stable")
    side = max(3.6, 1.7 * len(names))
    figure = pyplot.figure(figsize=(side + 3.6, side), layout="constrained")
    left, right = figure.subfigures(1, 2, width_ratios=[3.6, side])
    axes = left.subplots()
    axes.set_box_aspect(min(1.2, 0.25 + 0.12 * len(order)))
    axes.set_anchor("N")
    bars(axes, result, order)
    ranks = np.minimum(np.argsort(order), MAX_COLOURS)[result.modes]
    corner(right, result, names, ranks)
    return figure


def bars(axes: Any, result: Result, order: Any) -> None:
    shown, rest = order[:MAX_COLOURS], order[MAX_COLOURS:]
    labels = [f"mode {mode}" for mode in shown]
    weights, errors = (
        list(result.mode_weights[shown]),
        list(1.96 * result.mode_weights_stderr[shown]),
    )
    if len(rest):
        labels.append(f"{len(rest)} more")
        weights.append(result.mode_weights[rest].sum())
        errors.append(0)
    drawn = axes.barh(labels, weights, xerr=np.nan_to_num(errors), color=COLOURS[: len(labels)])
    axes.bar_label(drawn, [f"{100 * weight:.3g}%" for weight in weights], padding=3)
    axes.invert_yaxis()
    axes.set(xlabel="weight, with its 95% interval", xlim=(0, 1.3 * max(weights)))
    colour = "tab:red" if result.trust == "unsound" else pyplot.rcParams["text.color"]
    axes.set_title(f"Mode weights: {result.trust}", color=colour)
    axes.spines[["top", "right"]].set_visible(False)


def corner(figure: Any, result: Result, names: list[str], ranks: Any) -> None:
    columns = result.samples[:, [result.names.index(name) for name in names]].T
    dots, weights = result._rows(DOTS, 0), result.weights
    # A few stragglers would squeeze the rest into a corner.
    low, high = np.quantile(columns[:, dots], [0.001, 0.999], axis=1)
    margin = np.maximum(0.08 * (high - low), 1e-9 * np.abs(low) + 1e-30)
    ranges = list(zip(low - margin, high + margin))
    grid = figure.add_gridspec(len(names), len(names))
    members = [ranks == rank for rank in range(ranks.max() + 1)]
    for row, column in zip(*np.tril_indices(len(names))):
        axes = figure.add_subplot(grid[row, column], xlim=ranges[column])
        if row == column:
            parts = [columns[row, own] for own in members]
            shares = [weights[own] for own in members]
            axes.hist(
                parts,
                BINS,
                range=ranges[row],
                weights=shares,
                stacked=True,
                color=COLOURS[: len(parts)],
            )
            axes.set_yticks([])
        else:
            colours = np.array(COLOURS)[ranks[dots]]
            axes.scatter(*columns[[column, row]][:, dots], 3, colours, alpha=0.4, linewidths=0)
            axes.set_ylim(ranges[row])
        axes.locator_params("x" if row == column else "both", nbins=3)
        is_bottom, is_left = row == len(names) - 1, column == 0 < row
        axes.tick_params(labelbottom=is_bottom, labelleft=is_left, labelsize="small")
        axes.set(xlabel=names[column] if is_bottom else "", ylabel=names[row] if is_left else "")
