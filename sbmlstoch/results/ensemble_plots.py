"""The picture of an ensemble."""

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

MOST_PANELS = 12
_SHOWN_PATHS = 5
_BAND = np.array([0.05, 0.95])


def plot_ensemble(
    ensemble: "Ensemble", sample: Paths | Summary, ids: Sequence[str] | None
) -> "Figure":
    shown = ensemble.ids[:MOST_PANELS] if ids is None else ids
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
    if ids is None and len(shown) < len(ensemble.ids):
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
    unit = "molecules" if id in ensemble.process.limit.amounts else "value"
    panel.set(title=plotting.label(id), xlabel="time", ylabel=unit)
