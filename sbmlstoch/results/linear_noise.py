"""The result of `solve_lna`."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sbmlstoch.arguments import Floats
from sbmlstoch.display import Block, Heading, Table, counted, spaced_indices
from sbmlstoch.model.derivatives import gradients
from sbmlstoch.model.evaluation import evaluator
from sbmlstoch.model.expression import Symbol
from sbmlstoch.process.process import JumpProcess
from sbmlstoch.results.quantities import Stored
from sbmlstoch.results.result import Result, Settings, plain
from sbmlstoch.results.time_course import MOST_SHOWN, plot_curves

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from xarray import Dataset


def covariance_symbol(one: int, other: int) -> Symbol:
    """The stored value for the covariance of two noisy variables, by their places."""
    return Symbol(f"#covariance {min(one, other)} {max(one, other)}")


class LinearNoise(Result):
    """Gaussian moments at `times`, in molecules, of each species and variable in `ids`."""

    def __init__(
        self,
        times: Floats,
        process: JumpProcess,
        noisy: Sequence[str],
        stored: Stored,
        settings: Settings,
    ) -> None:
        self.times, self.settings, self.ids = times, settings, tuple(process.observables)
        self._process, self._noisy, self._stored = process, noisy, stored

    def mean(self, id: str) -> Floats:
        value = evaluator(self._stored, self.times)(self._process.observable(id))
        return np.full(len(self.times), value, float)

    def std(self, id: str) -> Floats:
        return np.sqrt(np.maximum(self.covariance(id, id), 0.0))

    def covariance(self, one: str, other: str) -> Floats:
        """At each time. A variable under an assignment rule is linearised about the mean."""
        value_of = evaluator(self._stored, self.times)
        first, second = gradients([*map(self._process.observable, (one, other))], self._noisy)
        result = np.zeros(len(self.times))
        for i, a in first.items():
            for j, b in second.items():
                covariance = self._stored[covariance_symbol(i, j).id]
                with np.errstate(invalid="ignore"):  # an infinite slope of what does not vary
                    result += np.where(covariance == 0, 0, value_of(a * b) * covariance)
        return result

    def to_xarray(self) -> "Dataset":
        import xarray

        size, ids = (len(self.ids), len(self.times)), np.array(self.ids, str)
        covariances = [[self.covariance(a, b) for b in self.ids] for a in self.ids]
        moments = {
            name: (("time", "variable"), np.reshape([*map(moment, self.ids)], size).T)
            for name, moment in (("mean", self.mean), ("std", self.std))
        }
        matrix = ("time", "variable", "other"), np.reshape(covariances, (size[0], *size)).T
        coordinates = {"time": self.times, "variable": ids, "other": ids}
        return xarray.Dataset({**moments, "covariance": matrix}, coordinates, dict(self.settings))

    def to_dataframe(self) -> "DataFrame":
        """A row for each time and variable, with its mean and standard deviation."""
        return self.to_xarray()[["mean", "std"]].to_dataframe(["time", "variable"])

    def to_dict(self) -> dict[str, Any]:
        summary = {
            "settings": self.settings,
            "times": self.times,
            "mean": {id: self.mean(id) for id in self.ids},
            "std": {id: self.std(id) for id in self.ids},
        }
        return dict(plain(summary))

    def plot(self, *ids: str) -> "Figure":
        """Means with a band of one standard deviation; by default of `ids`, up to 24 of them."""
        curves = {id: (self.mean(id), self.std(id)) for id in ids or self.ids}
        return plot_curves(self.times, curves)

    def _blocks(self) -> Iterator[Block]:
        rows, ids = spaced_indices(len(self.times)), self.ids[:MOST_SHOWN]
        yield Heading(f"Linear noise approximation of {self.settings['model']}: mean ± sd")
        columns = [
            [
                f"{m:.5g} ± {s:.3g}"
                for m, s in zip(self.mean(id)[rows], self.std(id)[rows], strict=True)
            ]
            for id in ids
        ]
        yield Table(("time", *ids), list(zip(self.times[rows], *columns, strict=True)))
        if len(self.ids) > len(ids):
            yield f"And {counted(len(self.ids) - len(ids), 'more variable')}."
