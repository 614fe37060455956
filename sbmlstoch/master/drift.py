"""The right-hand side of the master equation where rates move with time."""

import functools
import math

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array

from sbmlstoch.arguments import Floats
from sbmlstoch.master.chain import Chain
from sbmlstoch.master.linking import Indices
from sbmlstoch.master.schedule import Epoch
from sbmlstoch.master.smoothness import intervals, ranged_layout
from sbmlstoch.master.space import StateSpace, generator_matrix
from sbmlstoch.master.states import in_each_state
from sbmlstoch.model.expression import Symbol, apply, choose, substitution
from sbmlstoch.native.kernels import helper, lean
from sbmlstoch.native.programs import compile_all

_FACTORS_OF_RADAU = 12
"""Its real and complex factors, old and new, against the bytes of one elimination."""


class Envelope:
    """A chain with the rate 1 for each jump that may happen in a stretch of time."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        highs = [interval.high for interval in intervals(chain, chain.propensities)]
        possible = [choose(apply("leq", high, 0), 0, 1) for high in highs]
        self._program = chain.compiled(possible, ranged_layout(chain))

    def between(self, epoch: Epoch, start: float, end: float) -> Chain:
        values = epoch.extended(start, max(math.nextafter(end, -math.inf), start))
        return self._chain.at(epoch.at(start)._replace(values=values), self._program)


class Drift:
    """dp/dt on the states of a space. A propensity that is not valid counts as 0 until `check`."""

    def __init__(self, chain: Chain, space: StateSpace, epoch: Epoch, end: float) -> None:
        self._chain, self._space, self._epoch = chain, space, epoch
        self._last = max(math.nextafter(end, -math.inf), epoch.moment.time)
        self._sources, self._targets, self._channels, _ = space.jumps()
        # What is the same in all states is computed once for each time.
        drivers = tuple(chain.randomness.drivers(chain.propensities))
        names = tuple(f"driver {index}" for index in range(len(drivers)))
        hoisted = substitution(dict(zip(drivers, map(Symbol, names), strict=True)))
        self._drivers = compile_all(drivers, chain.layout)
        self._program = compile_all(tuple(map(hoisted, chain.propensities)), chain.layout + names)
        self._time = math.nan
        self.outflow = np.zeros(len(space))
        """The rate at which each state leaves the set, at the time last asked for."""
        self._invalid = np.zeros(len(space), np.bool_)

    def __call__(self, time: float, probabilities: Floats) -> Floats:
        self._space.limits.check_time()
        self._move_to(time)
        change, carry = -self.outflow * probabilities, np.zeros(len(probabilities))
        probabilities = np.ascontiguousarray(probabilities)
        _flow(
            self._sources, self._targets, self._channels, self._rates, probabilities, change, carry
        )
        return change + carry

    def generator(self, time: float, _: Floats) -> csc_array:
        self._move_to(time)
        rates = self._rates[self._sources, self._channels]
        return generator_matrix(self._sources, self._targets, rates, self._rates.sum(1))

    def fastest(self, time: float) -> float:
        self._move_to(time)
        return float(self._rates.sum(1).max())

    def check(self, time: float, probabilities: Floats, noise: float) -> None:
        """Raise the error for a bad propensity, if its state can be reached by this time."""
        self._move_to(time)
        if self._invalid.any():
            state = np.where(self._invalid, probabilities, -math.inf).argmax()
            if probabilities[state] > noise:
                chain = self._chain.at(self._epoch.at(self._time))
                raise chain.propensity_error(self._space.states[state])

    @functools.cached_property
    def cost_of_factors(self) -> float:
        """The work of an implicit step, relative to that on a small set. Infinite if too large."""
        from sbmlstoch.master.longrun.dissection import dissect
        from sbmlstoch.master.longrun.elimination import bytes_of, work_of

        size, room = len(self._space), self._space.limits.room - self._space.bytes_held
        if size**2 * 8 * _FACTORS_OF_RADAU < min(room, 5e7):
            return 1.0
        pattern = np.ones(len(self._sources)), (self._sources, self._targets)
        dissection = dissect(csr_array(pattern, shape=(size, size)), int(min(room, 1e15) / 32))
        if dissection is None or _FACTORS_OF_RADAU * bytes_of(dissection[1]) > room:
            return math.inf
        return 1 + float(work_of(dissection[1]).sum()) / size / 2000

    def _move_to(self, time: float) -> None:
        if (time := min(time, self._last)) != self._time:
            values, space = self._epoch.values(time), self._space
            values = np.concatenate([values, self._drivers(time, values)])
            self._time, self._rates = time, in_each_state(self._program, time, values, space.states)
            _screen(self._rates, space.graph.linked, self.outflow, self._invalid)


@lean
def _screen(
    rates: Floats, linked: NDArray[np.uint8], outflow: Floats, invalid: NDArray[np.bool_]
) -> None:
    for state in range(len(rates)):
        leak, bad = 0.0, False
        for channel in range(rates.shape[1]):
            if not 0 <= rates[state, channel] < math.inf:
                rates[state, channel], bad = 0.0, True
            if not linked[state, channel >> 3] & 1 << (channel & 7):
                leak += rates[state, channel]
        outflow[state], invalid[state] = leak, bad


@lean
def _flow(
    sources: Indices,
    targets: Indices,
    channels: Indices,
    rates: Floats,
    probabilities: Floats,
    change: Floats,
    carry: Floats,
) -> None:
    for jump in range(len(sources)):
        source = np.uint32(sources[jump])
        flow = rates[source, np.uint32(channels[jump])] * probabilities[source]
        _add(change, carry, source, -flow)
        _add(change, carry, np.uint32(targets[jump]), flow)


@helper
def _add(sums: Floats, carry: Floats, place: np.uint32, term: float) -> None:
    """Knuth's exact sum. Fast flows nearly cancel, and their round-off would create probability."""
    total = sums[place] + term
    taken = total - sums[place]
    carry[place] += (sums[place] - (total - taken)) + (term - taken)
    sums[place] = total
