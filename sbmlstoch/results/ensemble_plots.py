"""The pictures of an ensemble and of a scan."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sbmlstoch import plotting
from sbmlstoch.display import counted
from sbmlstoch.results.samples import Paths, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from sbmlstoch.results.ensemble import Ensemble
    from sbmlstoch.results.scan import Scan

_SHOWN_PATHS = 5
_BAND = np.array([0.05, 0.95])


def plot_ensemble(ensemble: "Ensemble", sample: Paths | Summary, ids: Sequence[str]) -> "Figure":
    shown = ids or ensemble.ids[: plotting.MOST_PANELS]
    stops = "stop" in ensemble.settings
    count = max(1, len(shown) + stops)
    figure, axes = plotting.panels(count, columns=2 if count == 4 else 3)
    for index, id in enumerate(shown):
        _draw_variable(axes[index], ensemble, sample, id, plotting.color(index))
    if stops:
        axes[-1].plot(ensemble.times, ensemble.survival, color="black")
        title = plotting.label(f"not yet {ensemble.settings['stop']}")
        axes[-1].set(title=title, xlabel="time", ylabel="share of runs", ylim=(-0.02, 1.02))
    title = f"{ensemble.process.model.id}: {counted(ensemble.runs, 'run')}"
    if not ids and len(shown) < len(ensemble.ids):
        title += f", the first {len(shown)} of {len(ensemble.ids):,} variables"
    figure.suptitle(plotting.label(title))
    if shown and ensemble.runs > 1:
        handles, labels = axes[0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_variable(
    panel: "Axes", ensemble: "Ensemble", sample: Paths | Summary, id: str, color: str
) -> None:
    times, mean = ensemble.times, ensemble.mean(id)
    band = None
    if isinstance(sample, Paths):
        band = ensemble.quantile(id, _BAND)
        paths = ensemble[id][:_SHOWN_PATHS].T
        lines = panel.plot(times, paths, color=color, linewidth=0.5, alpha=0.6)
        lines[0].set_label("single runs")
    elif id in sample.histograms:
        band = sample.histograms[id].quantiles(_BAND)
    if band is not None:
        label = "middle 90% of runs"
        panel.fill_between(times, *band, color=color, alpha=0.2, linewidth=0, label=label)
    marker = "o" if len(times) == 1 else None
    panel.plot(times, mean, color=color, linewidth=2, marker=marker, label="mean")
    panel.set(title=plotting.label(id), xlabel="time", ylabel=_unit(ensemble, id))


def plot_scan(scan: "Scan", ids: Sequence[str]) -> "Figure":
    """A curve for each combination of the scanned ids after the first."""
    from sbmlstoch.results.scan import point_name

    shown, first = ids or scan.ids[: plotting.MOST_PANELS], scan.ensembles[0]
    (across, axis), *others = scan.values.items()
    order, curves = np.argsort(axis), len(scan.ensembles) // len(axis)
    names = [point_name({id: point[id] for id, _ in others}) for point in scan.points[:curves]]
    figure, axes = plotting.panels(max(1, len(shown)), columns=2 if len(shown) == 4 else 3)
    for panel, id in zip(axes, shown, strict=False):
        means, stds = (of(id)[order, ..., -1].reshape(-1, curves).T for of in (scan.mean, scan.std))
        for name, mean, std in zip(names, means, stds, strict=True):
            (line,) = panel.plot(axis[order], mean, "o-", markersize=3, label=plotting.label(name))
            band = mean - std, mean + std
            panel.fill_between(axis[order], *band, color=line.get_color(), alpha=0.15, linewidth=0)
        panel.set(title=plotting.label(id), xlabel=plotting.label(across), ylabel=_unit(first, id))
        if axis.min() > 0 and axis.max() >= 100 * axis.min():
            panel.set_xscale("log")
    title = f"{first.process.model.id} at time {scan.times[-1]:g}: mean ± standard deviation"
    figure.suptitle(plotting.label(title))
    if others and curves <= len(plotting.COLORS):
        handles, labels = axes[0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _unit(ensemble: "Ensemble", id: str) -> str:
    return "molecules" if id in ensemble.process.limit.amounts else "value"
