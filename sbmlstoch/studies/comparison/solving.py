"""Each solver's turn in a comparison."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sbmlstoch.arguments import (
    Floats,
)
from sbmlstoch.display import counted
from sbmlstoch.errors import Error, LimitError
from sbmlstoch.master.transient import evolve
from sbmlstoch.native.kernels import working_time
from sbmlstoch.ode.solve import solve_ode
from sbmlstoch.paths.methods import Method
from sbmlstoch.process.process import JumpProcess
from sbmlstoch.results.distribution_course import DistributionCourse
from sbmlstoch.results.ensemble import Ensemble
from sbmlstoch.results.time_course import TimeCourse
from sbmlstoch.studies.comparison.effort import (
    USUAL_RUNS,
    Timed,
    affordable_ensemble,
    timed_ensemble,
)
from sbmlstoch.studies.comparison.solutions import MASTER, ODE


class Solving:
    """Runs each solver, and keeps its time and a note of whatever it could not do."""

    def __init__(self, process: JumpProcess, times: Floats, threads: int | None) -> None:
        self.process, self.times, self.threads = process, times, threads
        self.seconds: dict[str, float] = {}
        self.notes: list[str] = []
        self.regridded = False

    def master(self, tol: float, seconds: float, memory: float) -> DistributionCourse | None:
        start, solution = working_time(), None
        try:
            solution = evolve(
                self.process,
                self.times,
                tol=tol,
                threads=self.threads,
                seconds=seconds,
                memory=memory,
            )
        except LimitError as limit:
            if isinstance(limit.partial, DistributionCourse) and limit.partial.times[-1] > 0:
                solution = limit.partial
                self.times = np.union1d(self.times, solution.times)
            reach = (
                f"time {solution.times[-1]:.4g} of {self.times[-1]:g}"
                if solution
                else "no time after 0"
            )
            self.notes.append(
                f"Within its memory and {seconds:.3g} s, the master equation reached {reach}. "
                "From there on the exact ensemble is the reference."
            )
        except Error as refusal:
            self.notes.append(f"The master equation is left out. {refusal}")
        self.seconds[MASTER] = working_time() - start
        return solution

    def ode(self, seed: int) -> TimeCourse | None:
        # From the same whole counts as the other solvers.
        limit = self.process.limit
        rounded = replace(
            self.process, limit=replace(limit, initial={**limit.initial, **self.process.initial})
        )
        start, course = working_time(), None
        try:
            course = solve_ode(rounded, self.times, seed=seed)
        except Error as failure:
            self.notes.append(f"The ODE is left out. {failure}")
        self.seconds[ODE] = working_time() - start
        return course

    def ensembles(
        self,
        methods: Sequence[Method],
        ode: TimeCourse | None,
        runs: int | None,
        seconds: float,
        seed: int,
        step: float | None,
    ) -> dict[str, Ensemble]:
        found: dict[str, Ensemble] = {}
        times = self.times
        timed: Timed | None
        for index, method in enumerate(methods):
            arguments = {"method": method.name, "seed": seed + index, "threads": self.threads}
            arguments["step"] = None if method.exact else step
            if index == 0 and runs is None:
                timed = affordable_ensemble(self.process, times, ode, seconds, **arguments)
                times = timed.ensemble.times
            elif not (timed := timed_ensemble(self.process, times, runs, seconds, **arguments)):
                self.notes.append(
                    f"{method.name} is left out: too few runs ended in {seconds:.3g} s."
                )
                continue
            found[method.name], self.seconds[method.name] = timed.ensemble, timed.seconds
            if runs is None and timed.ensemble.runs < USUAL_RUNS:
                made = counted(timed.ensemble.runs, "run")
                self.notes.append(
                    f"To fit the time and memory, {method.name} made {made}; "
                    "runs (--runs) asks for more."
                )
        if times[-1] < self.times[-1]:
            self.notes.append(
                f"A run takes so long that the ensembles end at time {times[-1]:.4g} of "
                f"{self.times[-1]:g}. A smaller molecules_per_unit (--molecules-per-unit) or more "
                "seconds (--seconds) takes them further."
            )
        self.regridded = not np.isin(times, self.times).all()
        self.times = np.union1d(self.times, times)
        return found
