"""The prediction, the numerical solution and samples, in one panel for each species."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sbmlstoch import plotting
from sbmlstoch.arguments import Floats
from sbmlstoch.errors import Error, unknown
from sbmlstoch.results.distribution_plots import bin_edges
from sbmlstoch.studies.poisson.counts import poisson_histogram
from sbmlstoch.studies.poisson.result import PoissonCheck

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Histogram = tuple[Floats, Floats]

_DRAWS = 5_000
_MOST_PANELS = 12
_MOST_MARKERS = 60


def plot_check(check: PoissonCheck, ids: Sequence[str]) -> "Figure":
    for id in set(ids).difference(check.ids):
        raise unknown("species", id, check.ids, str(check.settings["model"]))
    drawable = check.ids if check.ensemble else list(check.marginals)
    if not drawable or not set(ids) <= set(drawable):
        raise Error(
            f"{check.settings['model']}: there is no stationary law to plot. "
            f"{' '.join(check.notes)} Pass runs and time to plot simulated runs instead."
        )
    varying = [id for id in drawable if id not in check.marginals or check.marginals[id].fano > 0]
    ids = ids or (varying or drawable)[:_MOST_PANELS]
    samples = _samples(check, ids)
    figure, axes = plotting.panels(len(ids), columns=2 if len(ids) == 4 else 3)
    for id, panel in zip(ids, axes, strict=True):
        _draw(panel, check, id, samples.get(id))
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    holds = "holds" if check.product_form else "does not hold"
    figure.suptitle(f"{plotting.label(check.settings['model'])}: the product form {holds}")
    return figure


def _samples(check: PoissonCheck, ids: Sequence[str]) -> dict[str, Floats]:
    if check.ensemble:
        return {id: check.ensemble[id][:, -1] for id in ids}
    complete = len(check.marginals) == len(check.ids)
    return check.distribution.sample(_DRAWS, seed=0) if check.distribution and complete else {}


def _prediction(check: PoissonCheck, id: str, mean: float) -> tuple[Histogram, str]:
    if check.distribution and id in check.marginals:
        return check.distribution.histogram(id), "product form"
    counts, probabilities = poisson_histogram(math.log(mean or 1e-300))
    return (counts.astype(float), probabilities), "Poisson of the same mean"


def _draw(panel: "Axes", check: PoissonCheck, id: str, draws: Floats | None) -> None:
    mean = check.marginals[id].mean if id in check.marginals else float(np.mean(draws))
    predicted, name = _prediction(check, id, mean)
    solved = check.numerical.histogram(id) if check.numerical else None
    sampled = None if draws is None else (draws, np.full(len(draws), 1 / len(draws)))
    shown = [bin_edges(*histogram)[[0, -1]] for histogram in (predicted, solved) if histogram]
    low, high = np.min(shown) + 0.5, np.max(shown) - 0.5
    if draws is not None:
        low, high = min(low, draws.min()), max(high, draws.max())
    # Wide bins hold equally many possible counts, also where only every other count occurs.
    values = (solved or predicted)[0]
    step = max(1, int(np.gcd.reduce(np.diff(values).astype(np.int64))))
    width = math.ceil((high - low + 1) / _MOST_MARKERS)
    width = 1 if width == 1 else step * math.ceil(width / step)
    edges = np.arange(max(low, 0) - 0.5, high + width, width)
    centres = (edges[:-1] + edges[1:]) / 2

    def heights(histogram: Histogram) -> Floats:
        return np.histogram(histogram[0], edges, weights=histogram[1])[0] / width

    if sampled:
        source = "simulated runs" if check.ensemble else "draws from the product form"
        panel.stairs(heights(sampled), edges, fill=True, color="0.82", label=source)
    panel.stairs(heights(predicted), edges, color=plotting.color(0), linewidth=1.5, label=name)
    if solved:
        style = {"color": plotting.color(1), "markersize": 3.5, "label": "master equation"}
        panel.plot(centres, heights(solved), "o", clip_on=False, **style)
    panel.set(xlabel=plotting.label(id), ylabel="probability")
    panel.locator_params("x", integer=True)
