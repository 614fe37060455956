"""Plots of distributions in one and two dimensions."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sbmlstoch import plotting
from sbmlstoch.arguments import Floats
from sbmlstoch.display import spaced_indices
from sbmlstoch.results.distribution import Distribution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_BINS = 400
_VISIBLE = 1e-4
"""The share of the highest probability below which a tail is left out of view."""


def plot_marginals(distribution: Distribution, ids: Sequence[str]) -> "Figure":
    ids = ids or _varying([distribution])
    figure, axes = plotting.panels(len(ids))
    for index, (id, panel) in enumerate(zip(ids, axes, strict=True)):
        _draw_marginal(panel, distribution, id, plotting.color(index))
    figure.suptitle(_title(distribution))
    return figure


def _draw_marginal(panel: "Axes", distribution: Distribution, id: str, color: str) -> None:
    values, probabilities = distribution.histogram(id)
    edges = bin_edges(values, probabilities)
    heights, _ = np.histogram(values, edges, weights=probabilities)
    panel.stairs(heights, edges, fill=True, color=color, alpha=0.8)
    panel.set(xlabel=plotting.label(id), ylabel="probability")
    _whole_ticks(panel, "x", values)


def plot_joint(distribution: Distribution, first: str, second: str) -> "Figure":
    from matplotlib.colors import PowerNorm

    histograms = distribution.histogram(first), distribution.histogram(second)
    edges = [bin_edges(*histogram) for histogram in histograms]
    heights, _, _ = np.histogram2d(
        distribution[first], distribution[second], edges, weights=distribution.probabilities
    )
    figure, [panel] = plotting.panels(size=(5.6, 4.4))
    mesh = panel.pcolormesh(*edges, heights.T, cmap="Blues", norm=PowerNorm(0.5), rasterized=True)
    figure.colorbar(mesh, label="probability")
    panel.set(xlabel=plotting.label(first), ylabel=plotting.label(second))
    for axis, (values, _) in zip("xy", histograms, strict=True):
        _whole_ticks(panel, axis, values)
    figure.suptitle(_title(distribution))
    return figure


def plot_course(distributions: Sequence[Distribution], ids: Sequence[str]) -> "Figure":
    """A heat map of each marginal over time, with each time scaled to its most likely value."""
    from matplotlib.colors import PowerNorm

    if len(distributions) == 1:
        return plot_marginals(distributions[0], ids)
    shown = [distributions[index] for index in spaced_indices(len(distributions), _MOST_BINS)]
    ids, times = ids or _varying(shown), [distribution.time for distribution in shown]
    figure, axes = plotting.panels(len(ids))
    for id, panel in zip(ids, axes, strict=True):
        histograms = [distribution.histogram(id) for distribution in shown]
        values = np.unique(np.concatenate([_visible(*histogram) for histogram in histograms]))
        edges = bin_edges(values, np.ones(len(values)))
        heights = np.array([np.histogram(at, edges, weights=p)[0] for at, p in histograms])
        heights /= np.maximum(heights.max(axis=1, keepdims=True), 1e-300)
        columns = np.concatenate([times[:1], np.add(times[:-1], times[1:]) / 2, times[-1:]])
        mesh = panel.pcolormesh(
            columns, edges, heights.T, cmap="Blues", norm=PowerNorm(0.5, 0, 1), rasterized=True
        )
        panel.plot(times, [d.mean(id) for d in shown], color=plotting.color(1), label="mean")
        panel.set(xlabel="time", ylabel=plotting.label(id))
        _whole_ticks(panel, "y", values)
    if axes:
        axes[0].legend(frameon=False)
        figure.colorbar(mesh, ax=axes, label="relative probability", aspect=30)
    figure.suptitle(plotting.label(shown[0].process.model.id))
    return figure


def bin_edges(values: Floats, probabilities: Floats) -> Floats:
    """Bins over the visible part of a histogram: one a value, unless there are too many."""
    shown = _visible(values, probabilities)
    if len(shown) < 2:
        return np.arange(-1.5, 2) + float(shown.sum())
    span, step = shown[-1] - shown[0], np.diff(shown).min()
    if (shown == np.rint(shown)).all():
        step = 1.0
    width = step * np.ceil(span / step / _MOST_BINS)
    return np.asarray(shown[0] - step / 2 + width * np.arange((span + step / 2) // width + 2))


def _visible(values: Floats, probabilities: Floats) -> Floats:
    likely = probabilities >= _VISIBLE * probabilities.max(initial=0)
    return np.asarray(values[np.isfinite(values) & likely])


def _varying(distributions: Sequence[Distribution]) -> Sequence[str]:
    """The ids to plot by default."""
    ids, some = distributions[0].ids, spaced_indices(len(distributions))
    varying = [id for id in ids if any(distributions[index].std(id) > 0 for index in some)]
    return (varying or ids)[: plotting.MOST_PANELS]


def _whole_ticks(panel: "Axes", axis: str, values: Floats) -> None:
    if (values == np.rint(values)).all():
        panel.locator_params(axis, integer=True)  # type: ignore[arg-type]


def _title(distribution: Distribution) -> str:
    when = "" if np.isnan(distribution.time) else f" at time {distribution.time:g}"
    return plotting.label(distribution.process.model.id) + when
