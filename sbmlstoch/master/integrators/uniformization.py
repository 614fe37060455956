"""Uniformization (Jensen 1953) over one window, on states that follow the probability.

Every step of it can only lose probability: by jumps that are not linked, and by the cut ends of
its series. So the probability that is missing is the error in the 1-norm.
"""

import math
from concurrent.futures import Executor

import numpy as np

from sbmlstoch.arguments import Floats
from sbmlstoch.errors import LimitError
from sbmlstoch.master.integrators import products
from sbmlstoch.master.integrators.budget import Budget, Window, window_end
from sbmlstoch.master.integrators.products import CHUNK, Packed
from sbmlstoch.master.integrators.series import (
    Series,
    new_series,
    widened,
)
from sbmlstoch.master.states.space import StateSpace

_FIRST_TICKS, _FEWEST_TICKS, _MOST_TICKS = 12.0, 0.01, 4096.0
_MOST_GROWTH, _FEW_STATES = 6, 60_000
_TERMS_OF_REBUILDING = 40
_SHARE_OF_TAIL, _SHARE_OF_REFUSALS = 0.02, 0.3
_JUMPS_PER_THREAD = 1_500_000
"""With fewer, waking a thread for each product costs more than it saves."""
_ROUND_OFF_PER_TERM = 2e-16
_BYTES_PER_STATE, _BYTES_PER_JUMP = 56, 16


class Uniformization:
    """Steers the length of its windows, its rate and its threshold by how the last one went."""

    def __init__(self, budget: Budget, pool: Executor, threads: int) -> None:
        self._budget, self._pool, self._threads = budget, pool, threads
        self._ticks = _FIRST_TICKS
        self._headroom = 1.25
        """The rate, relative to the highest exit rate at the start of a window."""
        self._strictness = 0.01
        """The threshold, relative to the loss that each term may have."""
        self._first_size = self._last_size = 0
        self.rate = 0.0
        """Of the last window."""
        self.work = 0.0
        """The multiplications so far."""

    def step(
        self, space: StateSpace, probabilities: Floats, start: float, limit: float, times: Floats
    ) -> Window:
        """Go from `start` towards `limit`. `times` are the output times from `start` on."""
        self._steer_length(len(space))
        base, refused = float(space.exits.max(initial=0)), space.graph.refused
        rate, raises = max(base * self._headroom, 1e-3 / (limit - start)), 0
        while True:
            end = window_end(start, self._ticks / rate, limit)
            ticks = rate * (np.append(times[: np.searchsorted(times, end)], end) - start)
            aim = self._budget.aim(start, end)
            refused["flow"] = refused["exit_rate"] = 0.0
            series = self._unless_crowded(space, probabilities, ticks, rate, aim)
            if series is None:
                self._ticks = min(self._ticks, ticks[-1]) / 4
                space.reset(space.states[: len(probabilities)])
                continue
            wanted = max(refused["exit_rate"], space.exits.max(initial=0))
            if refused["flow"] > series.most_refused or self._too_fast(space, series):
                rate, raises = wanted * (1 + 0.1 * 2 ** min(raises, 4)), raises + 1
                continue
            sums = series.sums[:, : len(space)]
            loss = probabilities.sum() - sums[-1].sum()
            loss -= _ROUND_OFF_PER_TERM * len(series.importance)
            accepted = self._budget.allows(loss, start, end)
            self._steer_threshold(loss / aim, accepted)
            if accepted:
                self._headroom = min(1.02 * wanted / base, 3.0) if base else 1.25
                self._last_size, self.rate = len(space), rate
                return Window("uniformization", end, sums)

    @staticmethod
    def _too_fast(space: StateSpace, series: Series) -> bool:
        """The end of a jump that triggers an event is admitted whatever its exit rate."""
        return bool(space.exits.max(initial=0) * series.tick > 1 + 1e-15)

    def _steer_threshold(self, overshoot: float, accepted: bool) -> None:
        factor = (0.8 / max(overshoot, 1e-9)) ** (0.8 if accepted else 1.25)
        factor = min(max(factor, 1e-4), 4.0 if accepted else 0.7)
        self._strictness = min(self._strictness * factor, 1.0)

    def _steer_length(self, size: int) -> None:
        """A long window carries states that it needs only at one end; a short one has overhead."""
        if self._last_size:
            waste = 1 - size / self._last_size
            spread = 6 * math.sqrt(self._ticks)
            overhead = (spread / 2 + _TERMS_OF_REBUILDING) / (
                self._ticks + spread + _TERMS_OF_REBUILDING
            )
            if size > 2.5 * self._first_size + 20_000:
                self._ticks *= 0.7
            elif size < 200 or waste < 1.2 * overhead:
                self._ticks *= 2 if size < 200 or waste < 0.8 * overhead else 1.3
            elif waste > 2 * overhead:
                self._ticks *= 0.7
            self._ticks = min(max(self._ticks, _FEWEST_TICKS), _MOST_TICKS)
        self._first_size = size

    def _unless_crowded(
        self, space: StateSpace, probabilities: Floats, ticks: Floats, rate: float, aim: float
    ) -> Series | None:
        """The series, or None where a shorter window would get further within the limits."""
        size, can_shorten = len(probabilities), ticks[-1] > _FEWEST_TICKS
        most_states = _MOST_GROWTH * size + _FEW_STATES if can_shorten else math.inf
        try:
            series = self._summed(space, probabilities, ticks, rate, aim, most_states)
        except LimitError:
            space.limits.check_time()
            if can_shorten and (len(space) > 2 * size or len(ticks) > 50):
                return None
            raise
        return None if len(space) > most_states else series

    def _summed(
        self,
        space: StateSpace,
        probabilities: Floats,
        ticks: Floats,
        rate: float,
        aim: float,
        most_states: float,
    ) -> Series:
        """The series, summed to its end or until it has met too many or too fast states."""
        space.set_overhead(_BYTES_PER_STATE + 16 * len(ticks), _BYTES_PER_JUMP)
        threshold = self._strictness * aim / max(ticks[-1], 1.0)
        series = new_series(ticks, 1 / rate, _SHARE_OF_TAIL * aim, space.capacity)
        series = series._replace(threshold=float(threshold), most_refused=_SHARE_OF_REFUSALS * aim)
        series.terms[0, : len(probabilities)] = probabilities
        packed = _packed(space)
        while series.place["term"] < len(series.importance):
            threads = min(self._threads, space.jump_count // _JUMPS_PER_THREAD)
            status = products.advance(space.graph, space.rules, packed, series, threads < 2)
            had_events = space.graph.tally["event_jumps"] > 0
            ready = space.attend(status)
            if len(space) > most_states or (had_events and self._too_fast(space, series)):
                break
            if series.sums.shape[1] < space.capacity:
                series = widened(series, space.capacity)
            if ready and threads > 1:
                self._multiply_in_threads(space, packed, series, threads)
            # What follows happens between the same terms for any number of threads.
            if series.place["watched"] == 0 and space.graph.refused["flow"] > series.most_refused:
                break
            if products.needs_packing(series, space.jump_count):
                del packed
                packed, series.place["loose_work"] = _packed(space), 0
        if len(space) <= most_states:
            self.work += series.place["term"] * work_of_term(space)
        return series

    def _multiply_in_threads(
        self, space: StateSpace, packed: Packed, series: Series, threads: int
    ) -> None:
        graph, size = space.graph, len(space)
        share = CHUNK * math.ceil(size / threads / CHUNK)
        tasks = [
            self._pool.submit(
                products.multiply, graph.exits, packed, series, low, min(low + share, size)
            )
            for low in range(share, size, share)
        ]
        products.multiply(graph.exits, packed, series, 0, min(share, size))
        for task in tasks:
            task.result()
        jumps = packed.jumps, space.jump_count
        products.finish(graph.sources, graph.targets, graph.rates, *jumps, series)


def _packed(space: StateSpace) -> Packed:
    graph, end = space.graph, space.jump_count
    return products.pack(graph.sources[:end], graph.targets[:end], graph.rates[:end], len(space))


def work_of_term(space: StateSpace) -> int:
    return space.jump_count + len(space) + 100
