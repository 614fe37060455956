"""One path, change by change."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sbmlstoch import plotting
from sbmlstoch.arguments import Floats
from sbmlstoch.display import Block, Heading, Table, counted
from sbmlstoch.model.evaluation import evaluate
from sbmlstoch.model.expression import symbols_in, uses
from sbmlstoch.process.process import JumpProcess
from sbmlstoch.results.result import Result, Settings, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from xarray import Dataset

_MOST_SHOWN = 12
_FIRST_ROWS, _LAST_ROWS = 8, 3


@dataclass(frozen=True, eq=False, repr=False)
class Trace(Result):
    """One path of a jump process, in molecules. Made by `trace`.

    It has an entry for each change, and `trace[id]` holds the value just after each.
    """

    process: JumpProcess
    times: Floats
    causes: NDArray[np.object_]
    """For each entry: the id of the channel that fired, or `start`, `leap`, `event`, `stop` or
    `end`. Events that fire at the same instant share an entry."""
    settings: Settings
    _stored: Mapping[str, Floats]

    @property
    def seed(self) -> int:
        """The seed that gives this path again."""
        return int(self.settings["seed"])

    @property
    def ids(self) -> tuple[str, ...]:
        """The species and the other variables that can be looked up."""
        return tuple(self.process.observables)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, id: str) -> Floats:
        state = {**self.process.initial, **self._stored}
        return np.broadcast_to(evaluate(self.process.observable(id), state, self.times), len(self))

    def __contains__(self, id: object) -> bool:
        return id in self.process.observables

    def __iter__(self) -> Iterator[str]:
        return iter(self.ids)

    def plot(self, *ids: str) -> "Figure":
        """A panel for each of `ids`, or of the first twelve. Counts are drawn as steps."""
        shown = ids or self.ids[:_MOST_SHOWN]
        figure, axes = plotting.panels(max(1, len(shown)), columns=2 if len(shown) == 4 else 3)
        for index, (panel, id) in enumerate(zip(axes, shown, strict=False)):
            expression = self.process.observable(id)
            moves = uses("time", expression) or any(
                read in self.process.rate_rules for read in symbols_in(expression)
            )
            # What moves between the entries is known only at them.
            style: dict[str, Any] = {"drawstyle": "steps-post", "linewidth": 1}
            if moves:
                style = {"linestyle": "none", "marker": ".", "markersize": 3}
            panel.plot(self.times, self[id], color=plotting.color(index), **style)
            unit = "molecules" if id in self.process.limit.amounts else "value"
            panel.set(title=plotting.label(id), xlabel="time", ylabel=unit)
            if id in self.process.species:
                panel.locator_params(axis="y", integer=True, min_n_ticks=1)
        figure.suptitle(plotting.label(f"{self.process.model.id}: one path, seed {self.seed}"))
        return figure

    def to_xarray(self) -> "Dataset":
        """`path` over (entry, variable), with each entry's `time` and `cause` as coordinates."""
        from xarray import Dataset

        values = np.array([self[id] for id in self.ids]).reshape(-1, len(self)).T
        coordinates = {
            "time": ("entry", self.times),
            "cause": ("entry", self.causes),
            "variable": np.array(self.ids, str),
        }
        return Dataset({"path": (("entry", "variable"), values)}, coordinates, self.settings)

    def to_dataframe(self) -> "DataFrame":
        """A row for each entry, indexed by its time and cause."""
        import pandas as pd

        rows = pd.MultiIndex.from_arrays([self.times, self.causes], names=["time", "cause"])
        return pd.DataFrame({id: self[id] for id in self.ids}, rows)

    def to_dict(self) -> dict[str, Any]:
        path = {id: self[id] for id in self.ids}
        entries = {"times": self.times, "causes": self.causes, "path": path}
        return dict(plain({"settings": self.settings, **entries}))

    def _blocks(self) -> Iterator[Block]:
        shown = self.ids[:_MOST_SHOWN]
        yield Heading(
            f"One path of {self.process.model.id}, in molecules: "
            f"{counted(len(self), 'entry', 'entries')} "
            f"(method {self.settings['method']}, seed {self.seed})"
        )
        columns = [self.times, self.causes, *(self[id] for id in shown)]
        entries = [*range(len(self))[:_FIRST_ROWS], *range(_FIRST_ROWS, len(self))[-_LAST_ROWS:]]
        rows = [[column[entry] for column in columns] for entry in entries]
        if len(rows) < len(self):
            rows.insert(_FIRST_ROWS, [None, "...", *(None for _ in shown)])
        yield Table(("time", "cause", *shown), rows)
        if len(shown) < len(self.ids):
            yield f"These are the first {len(shown)} of {len(self.ids):,} variables."
        if commonest := Counter(self.causes[1:-1].tolist()).most_common(_MOST_SHOWN):
            totals = "; ".join(f"{cause} {count:,}" for cause, count in commonest)
            yield f"The commonest causes: {totals}."
