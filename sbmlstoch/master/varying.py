"""The master equation with rates that move continuously in time, by Runge-Kutta methods.

Each window is integrated twice, at two tolerances. The finer solution is kept, and its distance
from the coarser is the estimate of its error.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.integrate import DOP853, Radau

from sbmlstoch.arguments import Floats
from sbmlstoch.master.budget import Budget, Window
from sbmlstoch.master.chain import Chain
from sbmlstoch.master.drift import Drift, Envelope
from sbmlstoch.master.schedule import Epoch
from sbmlstoch.master.smoothness import smooth_pieces
from sbmlstoch.master.space import StateSpace
from sbmlstoch.master.windows import Attempt, FixedSets
from sbmlstoch.model.expression import walk

_COARSER = 8.0
_FIRST_TICKS = 50
_STIFF_TICKS = 300
"""The jumps of the fastest state within one smooth piece, from which an implicit method pays."""
_LEAST_RELATIVE_TOLERANCE = 2.3e-14
_BYTES_PER_STATE, _BYTES_PER_JUMP = 450, 60


class VaryingRates(FixedSets):
    method = "Runge-Kutta"

    def __init__(self, chain: Chain, budget: Budget) -> None:
        super().__init__(budget)
        self._chain, self._envelope = chain, Envelope(chain)
        self._nodes = list(walk(chain.propensities))
        self._strictness = 0.3
        """The integrator's tolerance in each step, relative to the error allowed in a window."""

    def step_in(
        self,
        space: StateSpace,
        states: Floats,
        probabilities: Floats,
        start: float,
        epoch: Epoch,
        times: Floats,
    ) -> Window:
        self._epoch, self._states, self._covered = epoch, states, start
        if math.isinf(self.length):
            fastest = np.nan_to_num(self._chain.at(epoch.at(start)).rates(states)).sum(1).max()
            self.length = min(_FIRST_TICKS / max(fastest, 1e-300), (times[-1] - start) / 16)
        return self.step(space, probabilities, start, epoch.end, times)

    def _prepare(self, space: StateSpace, start: float, end: float) -> None:
        if end > self._covered:
            self._covered = end
            space.reset(self._states, self._envelope.between(self._epoch, start, end))

    def _attempt(
        self, space: StateSpace, probabilities: Floats, start: float, times: Floats, allowed: float
    ) -> Attempt | None:
        per_state = _BYTES_PER_STATE + 8 * (len(self._chain.channels) + 2 * len(times))
        space.set_overhead(per_state, _BYTES_PER_JUMP)
        chain, end = self._chain, times[-1]
        drift = Drift(chain, space, self._epoch, end)
        cuts = smooth_pieces(
            chain, self._nodes, self._epoch, start, end, space.states, space.limits
        )
        fine, leaks = np.empty((len(times), len(space))), np.zeros(len(space))
        for _ in range(4):
            tolerance = max(self._strictness * allowed, 1e-16) / len(space)
            run = _Run(drift, space, cuts, times)
            for place, rows in run.outputs(probabilities, tolerance, least_steps=2):
                fine[place] = rows
            if run.failed:
                return None
            if probabilities.sum() - fine[-1].sum() > 50 * allowed + 1e-14:
                return Attempt(fine, 0.0, run.leaks)  # too few states, whatever the estimate
            leaks, coarse = run.leaks, _Run(drift, space, cuts, times)
            estimate = max(
                (
                    np.abs(fine[place] - rows).sum(1).max()
                    for place, rows in coarse.outputs(probabilities, _COARSER * tolerance, 1)
                ),
                default=0.0,
            )
            if coarse.failed:
                return None
            factor = min(max(0.4 * allowed / max(estimate, 1e-300), 0.01), 3.0)
            self._strictness = min(max(self._strictness * factor, 1e-5), 0.3)
            if estimate <= allowed + 1e-14:
                # The two runs may agree by chance, so the tolerance is a floor.
                return Attempt(fine, max(float(estimate), tolerance * len(space)), leaks)
        return None


class _Run:
    """One integration over a window."""

    def __init__(self, drift: Drift, space: StateSpace, cuts: list[float], times: Floats) -> None:
        self._drift, self._space, self._cuts, self._times = drift, space, cuts, times
        self.failed = False
        self.leaks = np.zeros(len(space))

    def outputs(
        self, probabilities: Floats, tolerance: float, least_steps: int
    ) -> Iterator[tuple[slice, Floats]]:
        """Yield places in `times`, and the solution at them."""
        done = 0
        for begin, end in itertools.pairwise(self._cuts):
            solver = self._solver(probabilities, begin, end, tolerance, least_steps)
            while solver.status == "running":
                with np.errstate(all="ignore"):
                    solver.step()
                if solver.status == "failed":
                    self.failed = True
                    return
                self._drift.check(solver.t, solver.y, 100 * tolerance * len(probabilities))
                self.leaks += solver.step_size * np.abs(solver.y) * self._drift.outflow
                reached = int(np.searchsorted(self._times[:-1], solver.t, side="right"))
                if reached > done:
                    yield slice(done, reached), solver.dense_output()(self._times[done:reached]).T
                    done = reached
            probabilities = solver.y
        yield slice(done, done + 1), probabilities[np.newaxis]

    def _solver(
        self, probabilities: Floats, begin: float, end: float, tolerance: float, least_steps: int
    ) -> Any:
        drift = self._drift
        options = {"rtol": _LEAST_RELATIVE_TOLERANCE, "atol": tolerance}
        options["max_step"] = max((end - begin) / least_steps, 100 * math.ulp(end))
        ticks = (end - begin) * max(drift.fastest(t) for t in (begin, (begin + end) / 2, end))
        if ticks > _STIFF_TICKS and ticks > _STIFF_TICKS * drift.cost_of_factors:
            return Radau(drift, begin, probabilities, end, jac=drift.generator, **options)
        first_step = (end - begin) / max(ticks, least_steps)
        return DOP853(drift, begin, probabilities, end, first_step=first_step, **options)
