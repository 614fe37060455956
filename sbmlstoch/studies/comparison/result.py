"""The result of `compare`."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sbmlstoch.arguments import Floats
from sbmlstoch.display import Block, Bullets, Heading, Table, counted
from sbmlstoch.errors import listing, unknown
from sbmlstoch.process.process import JumpProcess
from sbmlstoch.results.distribution_course import DistributionCourse
from sbmlstoch.results.ensemble import Ensemble
from sbmlstoch.results.result import Result, Settings, plain
from sbmlstoch.results.time_course import TimeCourse
from sbmlstoch.studies.comparison.adequacy import Adequacy, sentences
from sbmlstoch.studies.comparison.agreement import Agreement
from sbmlstoch.studies.comparison.solutions import MASTER, ODE, Solutions

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from xarray import Dataset

_MOST_ROWS = 20
_MOST_PLOTTED = 6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Result):
    """The ODE, ensembles and the master equation of one process, in molecules."""

    process: JumpProcess
    times: Floats
    ids: tuple[str, ...]
    agreements: tuple[Agreement, ...]
    """Each test of an ensemble against the reference."""
    adequacy: Mapping[str, Adequacy]
    """How well the ODE describes each species."""
    seconds: Mapping[str, float]
    """The run time of each solver."""
    notes: tuple[str, ...]
    """What was left out or cut short."""
    settings: Settings
    _solutions: Solutions

    @property
    def ode(self) -> TimeCourse | None:
        return self._solutions.ode

    @property
    def ensembles(self) -> Mapping[str, Ensemble]:
        """By method. The first is exact."""
        return self._solutions.ensembles

    @property
    def master(self) -> DistributionCourse | None:
        """The master equation's solution, as far as it got."""
        return self._solutions.master

    @property
    def agrees(self) -> bool | None:
        """Whether every ensemble agrees with the reference; None if there was nothing to test."""
        return all(each.agrees for each in self.agreements) if self.agreements else None

    @property
    def verdicts(self) -> tuple[str, ...]:
        """A sentence on each method, and then on the ODE."""
        return *map(self._verdict, self.ensembles), *sentences(self.adequacy.values())

    def plot(self, *ids: str) -> "Figure":
        """Time courses with their bands, and final distributions; by default of up to six."""
        from sbmlstoch.studies.comparison.plots import plot_comparison

        for id in set(ids).difference(self.ids):
            raise unknown("compared species", id, self.ids, self.process.label)
        title = self.process.model.metadata.name or self.process.model.id
        if not ids and len(self.ids) > _MOST_PLOTTED:
            title += f": {_MOST_PLOTTED} of {len(self.ids)} species"
        return plot_comparison(self._solutions, ids or self._notable(_MOST_PLOTTED), title)

    def to_xarray(self) -> "Dataset":
        """`mean` and `std` over (solver, time, variable), with NaN where a solver did not reach."""
        from xarray import Dataset

        solvers = self._solutions.solvers
        times = np.unique(np.concatenate([solution.times for solution in solvers.values()]))
        moments = np.full((2, len(solvers), len(times), len(self.ids)), np.nan)
        for row, solver in enumerate(solvers):
            for column, id in enumerate(self.ids):
                own, *curves = self._solutions.curves(solver, id)
                moments[:, row, np.searchsorted(times, own), column] = curves
        dimensions = "solver", "time", "variable"
        return Dataset(
            {
                "mean": (dimensions, moments[0]),
                "std": (dimensions, moments[1]),
                "seconds": ("solver", [self.seconds[solver] for solver in solvers]),
            },
            {"solver": list(solvers), "time": times, "variable": list(self.ids)},
            dict(self.settings),
        )

    def to_dataframe(self) -> "DataFrame":
        """The mean and standard deviation for each solver, time and variable."""
        table = self.to_xarray()[["mean", "std"]].to_dataframe()
        return table.dropna(subset="mean")

    def to_dict(self) -> dict[str, Any]:
        solutions: dict[str, Any] = {}
        for solver, solution in self._solutions.solvers.items():
            curves = {id: self._solutions.curves(solver, id) for id in self.ids}
            solutions[solver] = {
                "seconds": self.seconds[solver],
                "times": solution.times,
                "mean": {id: curve[1] for id, curve in curves.items()},
                "std": {id: curve[2] for id, curve in curves.items() if solver != ODE},
            }
        if self.master:
            solutions[MASTER] |= {
                "error_bound": self.master.error_bound,
                "certified": self.master.certified,
            }
        summary = {
            "settings": self.settings,
            "agrees": self.agrees,
            "verdicts": self.verdicts,
            "notes": self.notes,
            "adequacy": {id: each.finding for id, each in self.adequacy.items()},
            "agreements": [
                {**asdict(a), "true_difference": a.true_difference} for a in self.agreements
            ],
            "solutions": solutions,
        }
        return dict(plain(summary))

    def _blocks(self) -> Iterator[Block]:
        yield f"Comparison for {self.process.model.id}, in molecules (seed {self.settings['seed']})"
        yield from self._tables(_MOST_ROWS)
        yield Heading("Verdicts")
        yield Bullets([*self.verdicts, *self.notes])

    def _tables(self, most_rows: int) -> Iterator[Block]:
        ids = self._notable(most_rows)
        ends = {float(s.times[-1]) for s in (self.master, self._solutions.exact) if s is not None}
        for time in sorted(ends):
            part = (
                f", for {len(ids)} of {len(self.ids)} species" if len(ids) < len(self.ids) else ""
            )
            yield Heading(f"Mean ± standard deviation at time {time:.4g}{part}")
            solvers = [
                name for name in self._solutions.solvers if self._solutions.reaches(name, time)
            ]
            rows = [(id, *(self._moments(solver, id, time) for solver in solvers)) for id in ids]
            yield Table(("species", *solvers), rows)
        yield Heading("Cost, and the largest gap in probability to the reference")
        columns = "solver", "runs", "seconds", "gap", "sampling", "truncation", "real"
        yield Table(columns, list(map(self._cost_and_error, self._solutions.solvers)))
        if flagged := self._worst_flagged()[:most_rows]:
            yield Heading("Where a method differs")
            yield Table(
                ("method", "species", "time", "gap", "real", "mean is off by"),
                [
                    (
                        a.method,
                        a.species,
                        f"{a.time:.4g}",
                        *_rough(a.distance, a.true_difference),
                        f"{a.mean_difference:+.3g} ± {a.standard_error:.2g}",
                    )
                    for a in flagged
                ],
            )

    def _notable(self, most: int) -> list[str]:
        """The species of most interest, in the model's order."""
        flagged = {each.species for each in self.agreements if not each.agrees}

        def interest(id: str) -> tuple[object, ...]:
            return id in flagged, self.adequacy[id].gravity if id in self.adequacy else ()

        chosen = set(sorted(self.ids, key=interest, reverse=True)[:most])
        return [id for id in self.ids if id in chosen]

    def _moments(self, solver: str, id: str, time: float) -> str:
        if solver == ODE:
            times, values, _ = self._solutions.curves(ODE, id)
            return f"{values[np.searchsorted(times, time)]:.5g}"
        marginal = self._solutions.marginal(solver, id, time)
        return f"{marginal.mean:.5g} ± {marginal.std:.4g}"

    def _cost_and_error(self, solver: str) -> tuple[object, ...]:
        errors: list[float | None] = [None] * 4
        if own := [each for each in self.agreements if each.method == solver]:
            worst = max(own, key=lambda each: each.distance / each.sampling_error)
            errors = [
                worst.distance,
                worst.sampling_error,
                worst.truncation_error,
                worst.true_difference,
            ]
        elif solver == MASTER and self.master:
            errors[2] = self.master.error_bound[-1]
        runs = self.ensembles[solver].runs if solver in self.ensembles else None
        return solver, runs, *_rough(self.seconds[solver], *errors)

    def _worst_flagged(self) -> list[Agreement]:
        """For each method and species that differ, the test that shows it most."""
        worst: dict[tuple[str, str], Agreement] = {}
        for each in sorted(self.agreements, key=lambda each: -each.distance):
            if not each.agrees:
                worst.setdefault((each.method, each.species), each)
        return list(worst.values())

    def _verdict(self, method: str) -> str:
        own = [each for each in self.agreements if each.method == method]
        if not own:
            return f"{method} is exact, and is the reference: nothing was there to test it against."
        flagged = [each for each in own if not each.agrees]
        references = dict.fromkeys(each.reference for each in flagged or own)
        against = listing(f"the {name}" if name == MASTER else name for name in references)
        if flagged:
            species = listing(dict.fromkeys(each.species for each in flagged))
            return (
                f"{method} differs from {against} in {species}, from time "
                f"{min(each.time for each in flagged):.4g}, by more than sampling and truncation "
                "explain."
            )
        return (
            f"{method} agrees with {against} within sampling error, up to time "
            f"{max(each.time for each in own):.4g}: {counted(len(own), 'distribution')} and "
            f"their means were tested, together at the level {self.settings['level']:g}."
        )


def _rough(*numbers: float | None) -> list[float | None]:
    return [None if number is None else float(f"{number:.2g}") for number in numbers]
