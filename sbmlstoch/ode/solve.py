"""Deterministic time courses."""

import numpy as np
from numpy.typing import ArrayLike

from sbmlstoch.arguments import Floats, Seed, checked_positive, checked_seed, checked_times
from sbmlstoch.errors import Error, LimitError
from sbmlstoch.model.equations import Equations
from sbmlstoch.model.flattening import equations_of
from sbmlstoch.model.model import Model
from sbmlstoch.ode.failures import Effort
from sbmlstoch.ode.run import Run
from sbmlstoch.process.process import JumpProcess
from sbmlstoch.progress import progress
from sbmlstoch.results.result import recorded
from sbmlstoch.results.time_course import TimeCourse

LEAST_RTOL = 1e-14
MOST_VALUES = 500_000_000


def solve_ode(
    model: Model | JumpProcess,
    times: ArrayLike,
    *,
    rtol: float = 1e-8,
    atol: float | None = None,
    seed: Seed = None,
) -> TimeCourse:
    """Integrate a model's differential equations, with its rules, events and delays.

    Args:
        model: A model, or a jump process, whose limit for large numbers is solved in molecules.
        times: Where to look, increasing from 0 on. They do not change the solution.
        rtol: The relative error allowed in each step.
        atol: The absolute error allowed in each step, in amounts for species. By default it
            follows each variable's own scale.
        seed: Decides the order of simultaneous events of equal priority.

    Raises:
        Error: The integration failed. The message says when and why.
        LimitError: It would not end. `partial` holds the times that were reached.

    >>> import sbmlstoch as ss
    >>> course = ss.solve_ode(ss.load("birth_death"), [0, 1, 50])
    >>> course["M"].round(4).tolist()
    [0.0, 6.3212, 10.0]
    """
    equations = deterministic_equations(model)
    grid, rtol = checked_times(times), checked_rtol(rtol)
    atol = None if atol is None else checked_positive("atol", atol)
    equations.check_solvable()
    return integrate(equations, grid, rtol=rtol, atol=atol, seed=checked_seed(seed))


def deterministic_equations(model: Model | JumpProcess) -> Equations:
    return model.limit if isinstance(model, JumpProcess) else equations_of(model)


def checked_rtol(rtol: object) -> float:
    checked = checked_positive("rtol", rtol, below=1)
    if checked < LEAST_RTOL:
        raise Error(f"rtol must be at least {LEAST_RTOL:g}, given round-off, not {checked:g}.")
    return checked


def integrate(
    equations: Equations,
    times: Floats,
    *,
    rtol: float = 1e-8,
    atol: float | None = None,
    seed: int = 0,
) -> TimeCourse:
    """`solve_ode` without its checks. Equations that differ only in `initial` share their code."""
    with progress("Integrating", times[-1]) as report, np.errstate(all="ignore"):
        run = Run(equations, rtol, atol, seed, Effort(equations.label, times[-1], report))
        places = run.system.varying
        if len(times) * len(places) > MOST_VALUES:
            raise LimitError(
                f"{equations.label}: {len(times):,} times of {len(places):,} variables are more "
                f"than the limit of {MOST_VALUES:,} values. Ask for fewer times."
            )
        table, row = np.empty((len(times), len(places))), 0
        settings = recorded(
            model=equations.label,
            method="IDA" if run.system.implicit else "CVODE",
            rtol=rtol,
            atol=atol,
            seed=seed if any(event.priority for event in equations.events) else None,
        )

        def course(rows: int) -> TimeCourse:
            columns = dict(zip((run.system.layout[p] for p in places), table[:rows].T, strict=True))
            for id in equations.reacting:
                if id in run.system.states:
                    columns[id][run.tolerances.is_stray(columns[id], run.system.places[id])] = 0
            shown = run.system.without_delays or equations
            return TimeCourse(times[:rows], shown, {**equations.initial, **columns}, settings)

        try:
            for row, time in enumerate(times.tolist()):
                run.values_at(time).take(places, out=table[row])
        except LimitError as error:
            raise LimitError(str(error), course(row) if row else None) from None
    return course(len(times))
