"""The way from time 0 to the last output time: epoch by epoch, and window by window."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from typing import TYPE_CHECKING

import numpy as np

from sbmlstoch.arguments import Floats
from sbmlstoch.errors import Error, LimitError
from sbmlstoch.master.budget import Budget, Window
from sbmlstoch.master.chain import Chain
from sbmlstoch.master.events import Moment
from sbmlstoch.master.limits import Limits
from sbmlstoch.master.schedule import Epoch, Schedule
from sbmlstoch.master.space import StateSpace
from sbmlstoch.master.states import merged
from sbmlstoch.master.steady import SteadyRates
from sbmlstoch.model.expression import ZERO
from sbmlstoch.results.distribution import Distribution

if TYPE_CHECKING:
    from sbmlstoch.master.varying import VaryingRates

_SHARE_OF_PRUNING = 0.1
_MOST_SLIVERS = 2000
_BYTES_PER_OUTPUT = 600


class March:
    """Holds the solution so far, so that it is there when a limit is reached."""

    def __init__(
        self, chain: Chain, times: Floats, tol: float, limits: Limits, pool: Executor, threads: int
    ) -> None:
        self._chain, self._times, self._limits = chain, times, limits
        self._schedule = Schedule(chain, limits)
        self._budget = Budget(tol, times[-1])
        self._steady = SteadyRates(self._budget, pool, threads)
        self._varying: VaryingRates | None = None
        self._estimate = 0.0
        self.time = 0.0
        self.distributions: list[Distribution] = []
        self.error_bounds: list[float] = []
        self.certified = self._schedule.is_exact
        self.methods: dict[str, None] = {}
        self.escaped = 0.0
        """The probability that has passed the user's bounds."""
        self.space = StateSpace(chain, np.empty((0, len(chain.variables))), limits)
        self.most_states = 0

    def run(self, start: tuple[Floats, Floats] | None, report: Callable[[float], None]) -> None:
        states, probabilities = self._inside(*self._chain.start(start))
        moment, slivers = self._chain.moment, 0
        self._record_moment(moment, states, probabilities)
        while self.time < self._times[-1]:
            epoch = self._schedule.epoch(moment, self._times[-1])
            states, probabilities = self._cross(epoch, states, probabilities, report)
            moment, states, probabilities = self._fire_events(epoch, states, probabilities)
            self._record_moment(moment, states, probabilities)
            slivers = slivers + 1 if epoch.end - epoch.moment.time < 1e-10 * epoch.end else 0
            if slivers > _MOST_SLIVERS:
                raise Error(
                    f"{self._chain.process.label}: near time {self.time:g}, events or switches "
                    "follow each other without end. Check their conditions."
                )

    def _cross(
        self, epoch: Epoch, states: Floats, probabilities: Floats, report: Callable[[float], None]
    ) -> tuple[Floats, Floats]:
        steady, chain = self._schedule.is_steady(epoch), self._chain.at(epoch.moment)
        self._steady.begin_epoch()
        while self.time < epoch.end:
            self._limits.check_time()
            times = self._times[len(self.distributions) :]
            if steady or not len(states):
                self.space.reset(states, chain)
                window = self._steady.step(self.space, probabilities, self.time, epoch.end, times)
            else:
                stepper = self._varying = self._varying or self._new_varying()
                window = stepper.step(self.space, states, probabilities, self.time, epoch, times)
            if not window.end > self.time:
                raise LimitError("steps too short for floating point")
            states, probabilities = self._close(window, epoch, probabilities.sum())
            report(self.time)
        return states, probabilities

    def _new_varying(self) -> "VaryingRates":
        from sbmlstoch.master.varying import VaryingRates

        return VaryingRates(self._chain, self._budget)

    def _close(self, window: Window, epoch: Epoch, mass_before: float) -> tuple[Floats, Floats]:
        """Record a window's outputs, and return its end without the states that matter least."""
        self.methods[window.method] = None
        self.most_states = max(self.most_states, len(self.space))
        self.certified &= window.estimate is None
        # An error may add probability, and so hide as much of what is lost.
        estimate = 2 * (window.estimate or 0.0)
        self._estimate += estimate
        states, outputs, final = (
            self.space.states,
            window.probabilities[:-1],
            window.probabilities[-1],
        )
        if len(outputs):
            self._record(states, outputs, epoch.at)
        kept = np.flatnonzero(final > self._pruning_level(final, window.end))
        self._budget.spend(mass_before - final[kept].sum() + estimate)
        self.time = window.end
        if window.end < self._times[-1]:
            kept = kept[_lexical_order(states[kept])]
        return self._inside(states[kept], final[kept])

    def _pruning_level(self, probabilities: Floats, end: float) -> float:
        if end >= self._times[-1]:
            return 0.0
        allowance = _SHARE_OF_PRUNING * self._budget.aim(self.time, end)
        small = np.sort(probabilities[probabilities < allowance])
        spared = np.searchsorted(np.cumsum(small), allowance)
        return max(math.nextafter(small[spared] if spared < len(small) else allowance, 0), 0.0)

    def _fire_events(
        self, epoch: Epoch, states: Floats, probabilities: Floats
    ) -> tuple[Moment, Floats, Floats]:
        chain, now = self._chain.at(epoch.moment), epoch.at(epoch.end)
        if not chain.process.events or chain.autonomous:
            return now, states, probabilities
        moment, settled = chain.events.settle(now, states, (epoch.moment, states))
        absorbed = chain.holds(chain.frozen, states)
        settled = np.where(absorbed[:, np.newaxis], states, settled)
        return moment, *self._inside(*merged(settled, probabilities))

    def _inside(self, states: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
        if self._chain.outside is ZERO:
            return states, probabilities
        outside = self._chain.holds(self._chain.outside, states)
        self.escaped += probabilities[outside].sum()
        return states[~outside], probabilities[~outside]

    def _record_moment(self, moment: Moment, states: Floats, probabilities: Floats) -> None:
        if moment.time == self._times[len(self.distributions)]:
            self._record(states, probabilities[np.newaxis], lambda _: moment)

    def _record(
        self, states: Floats, outputs: Floats, moment_at: Callable[[float], Moment]
    ) -> None:
        """Keep the distributions at the next output times. They share one list of states."""
        chain = self._chain
        wanted = outputs.any(axis=0) & ~chain.holds(chain.outside, states)
        states = _compact(states[wanted])
        self._limits.kept += states.nbytes + len(outputs) * (8 * len(states) + _BYTES_PER_OUTPUT)
        moving = [
            (id, place)
            for place, id in enumerate(chain.layout)
            if place >= len(chain.variables) and id not in chain.process.constants
        ]
        for row in outputs:
            time = float(self._times[len(self.distributions)])
            values = moment_at(time).values if moving else []
            probabilities = row[wanted]
            distribution = Distribution(
                chain.process,
                states,
                probabilities,
                variables=chain.variables,
                time=time,
                values={id: float(values[place]) for id, place in moving},
            )
            self.error_bounds.append(max(1 - probabilities.sum(), 0.0) + self._estimate)
            self.distributions.append(distribution)


def _lexical_order(states: Floats) -> np.ndarray:
    """An order that keeps neighbours close in memory. The widest species changes fastest."""
    lows = states.min(axis=0, initial=math.inf)
    spans = np.nan_to_num(states.max(axis=0, initial=0) - lows, nan=0, posinf=0, neginf=0) + 1
    columns = np.argsort(-spans, kind="stable")
    strides = np.zeros(len(spans))
    with np.errstate(all="ignore"):
        strides[columns] = np.cumprod(spans[columns]) / spans[columns]
        return np.argsort(np.einsum("ij,j->i", states - lows, strides))


def _compact(states: Floats) -> np.ndarray:
    """The states as small integers, if that is what they are."""
    with np.errstate(invalid="ignore"):
        whole = states.astype(np.int32)
    return whole if (whole == states).all() else states
