"""Exact simulation by thinning, from bounds that seldom need to be renewed.

Each count has a band around it. A channel's bound is its propensity at the top of the bands, and
holds until a count leaves its band. Candidates come at a rate that covers all bounds, and each
fires with the share of its cap that its propensity fills (the rejection method of Thanh, Priami and
Zunino 2014). The species in any law but mass action have bands of no width.
"""

import math
from typing import NamedTuple

import numpy as np

from sbmlstoch.arguments import Floats, Integers
from sbmlstoch.native.calls import compute_one, is_set, prefetch
from sbmlstoch.native.events import (
    ABSENT,
    END_UPDATE,
    FACTOR,
    FIRST_UPDATE,
    IS_COUNT,
    PLACE,
    VALUE,
)
from sbmlstoch.native.kernels import fused, helper, lean
from sbmlstoch.paths.failures import BAD_STATE, LARGEST_COUNT, REVIEW_STEPS, RUNAWAY, runaway
from sbmlstoch.paths.sparse.groups import Groups, Places, candidate, clear, regroup, summed
from sbmlstoch.paths.sparse.network import ORDER, Network
from sbmlstoch.paths.streams import Stream, exponential, seed_stream, uniform
from sbmlstoch.paths.timetable import SWITCH

ENDED, CANCELLED = -3, -4
_BAND = 0.125
_LARGEST_BATCH = 16
_TRIALS_BETWEEN_POLLS = 2**10
_runaway = helper(runaway)
_U = np.uint64


class State(NamedTuple):
    values: Floats
    lows: Floats
    highs: Floats
    constants: Floats
    """Those of the network, with the present propensity of each channel that has a law."""
    groups: Groups
    candidates: Places
    remainders: Floats
    """Of the next trials. Drawn together, their reads of memory overlap."""
    assigned: Floats
    stream: Stream
    clock: Floats
    """The time and the steps at which the last run ended."""

    @classmethod
    def of(cls, network: Network) -> "State":
        values, lows, highs = (network.initial.copy() for _ in range(3))
        constants, groups = network.constants.copy(), Groups.of(len(network.laws))
        assigned, stream = np.empty(len(network.updates)), np.empty(4, np.uint64)
        batch = np.empty(_LARGEST_BATCH, np.uint32), np.empty(_LARGEST_BATCH)
        return cls(values, lows, highs, constants, groups, *batch, assigned, stream, np.empty(2))


class Order(NamedTuple):
    seed: int
    first: int
    times: Floats
    max_steps: int
    foreseen: float
    cancel: Integers


@lean
def simulate_runs(
    network: Network,
    menu: int,
    state: State,
    order: Order,
    records: Floats,
    stopped: Floats,
    counts: Integers,
) -> tuple[int, int]:
    """How many runs are complete, and ENDED, CANCELLED or the cause of the next one's failure."""
    for run in range(len(stopped)):
        seed_stream(state.stream, order.seed, order.first + run)
        status, stopped[run] = _run(network, menu, state, order, records[run])
        if status != ENDED:
            return run, status
        counts[run, 0] = int(state.clock[1])
        if is_set(order.cancel):
            return run + 1, CANCELLED
    return len(stopped), ENDED


@fused
def _run(
    network: Network, menu: int, state: State, order: Order, records: Floats
) -> tuple[int, float]:
    """How one run ended, and when it met the stop condition."""
    values, stream = state.values, state.stream
    times, max_steps = order.times, order.max_steps
    for place in range(len(values)):
        values[place] = network.initial[place]
    time = reviewed = 0.0
    output = steps = trials = ready = 0
    batch = 1
    review, stopped = min(REVIEW_STEPS, max_steps), math.inf
    entry, status, total = _restart(network, menu, state, time, 0)
    while status == ENDED:
        arrival = time + exponential(stream) / total
        due, shown = network.agenda_times[entry, 0], network.agenda_times[entry, 1]
        if network.stop != ABSENT and compute_one(menu, network.stop, time, values) != 0:
            stopped, arrival, shown = time, math.inf, math.inf
        elif not total < math.inf:
            status = BAD_STATE
            break
        while output < len(times) and times[output] < min(arrival, shown):
            for place in range(records.shape[1]):
                records[output, place] = values[place]
            output += 1
        if output == len(times):
            break
        if due < arrival:
            time = due
            entry, status, total = _restart(network, menu, state, time, entry)
            ready = 0
            continue
        if not ready:
            ready, batch = batch, min(batch + 1, len(state.candidates))
            _draw_candidates(network, state, total, ready)
        ready -= 1
        channel = state.candidates[_U(ready)]
        fires = state.remainders[_U(ready)] < _rate(network, state, values, channel)
        time, trials = arrival, trials + 1
        if steps == review and fires:
            pace = REVIEW_STEPS / (time - reviewed)
            if _runaway(steps, pace, time, order.foreseen, max_steps):
                status = RUNAWAY
                break
            reviewed, review = time, min(steps + REVIEW_STEPS, max_steps)
        steps += fires
        if _leaves_band(network, state, channel, fires):
            total, regrouped = _renew(network, menu, state, time, channel, total)
            if regrouped:
                ready, batch = 0, (batch + 1) // 2
        if trials % _TRIALS_BETWEEN_POLLS == 0 and is_set(order.cancel):
            status = CANCELLED
    state.clock[0], state.clock[1] = time, steps
    return status, stopped


@fused
def _draw_candidates(network: Network, state: State, total: float, number: int) -> None:
    for place in range(number):
        channel, state.remainders[place] = candidate(state.groups, uniform(state.stream) * total)
        state.candidates[place] = channel
        prefetch(state.constants, channel)
        prefetch(network.factors, channel * ORDER)
        prefetch(network.offsets, channel * ORDER)
        start = network.change_starts[channel]
        prefetch(network.changed, start)
        prefetch(network.changes, start)


@fused
def _rate(network: Network, state: State, values: Floats, channel: int) -> float:
    rate: float = state.constants[channel]
    for column in range(ORDER):
        rate *= values[network.factors[channel, column]] - network.offsets[channel, column]
    return rate


@fused
def _leaves_band(network: Network, state: State, channel: int, firings: bool) -> bool:
    """Make the jump once or not at all, which is quicker than a branch that goes by chance."""
    outside = False
    entry, end = _U(network.change_starts[channel]), network.change_starts[_U(channel + 1)]
    while entry < end:
        species = network.changed[entry]
        count = state.values[species] + firings * network.changes[entry]
        state.values[species] = count
        outside |= (count < state.lows[species]) | (count > state.highs[species])
        entry += _U(1)
    return outside


@fused
def _renew(
    network: Network, menu: int, state: State, time: float, fired: int, total: float
) -> tuple[float, bool]:
    """New bands for the species that have left theirs.

    Returns the total of the caps, or NaN in a state that is not valid, and whether a cap changed.
    """
    valid, regrouped, own = True, False, state.groups.own
    for entry in range(network.change_starts[fired], network.change_starts[fired + 1]):
        species = network.changed[entry]
        if state.lows[species] <= state.values[species] <= state.highs[species]:
            continue
        valid &= _centre_band(network, state, species)
        for reader in range(network.reader_starts[species], network.reader_starts[species + 1]):
            channel = network.readers[reader]
            group = own[channel]
            valid &= _bound(network, menu, state, time, channel)
            regrouped |= own[channel] != group
    if regrouped:
        total = summed(state.groups)
    return total if valid else math.nan, regrouped


@fused
def _centre_band(network: Network, state: State, species: int) -> bool:
    """False if the count is too large."""
    count = state.values[species]
    reach = 0.0 if network.in_laws[species] else np.floor(_BAND * count)
    state.lows[species], state.highs[species] = count - reach, min(count + reach, LARGEST_COUNT - 1)
    return bool(count < LARGEST_COUNT)


@fused
def _bound(network: Network, menu: int, state: State, time: float, channel: int) -> bool:
    """Renew a channel's bound. False if it is negative or not finite."""
    if network.laws[channel] != ABSENT:
        state.constants[channel] = compute_one(menu, network.laws[channel], time, state.values)
    bound = _rate(network, state, state.highs, channel)
    valid = 0 <= bound < math.inf
    if valid:
        regroup(state.groups, channel, bound)
    return valid


@helper
def _restart(
    network: Network, menu: int, state: State, time: float, entry: int
) -> tuple[int, int, float]:
    """Carry out the events that are due, and make all bands and bounds afresh.

    Returns the next entry of the agenda, the status, and the total as `_renew` does.
    """
    while network.agenda_times[entry, 0] <= time:
        event = network.agenda[entry]
        if event != SWITCH and not _assign(network, menu, state, time, event):
            return entry, event, math.nan
        entry += 1
    valid = True
    for species in range(network.species):
        valid &= _centre_band(network, state, species)
    clear(state.groups)
    for channel in range(len(network.laws)):
        valid &= _bound(network, menu, state, time, channel)
    return entry, ENDED, summed(state.groups) if valid else math.nan


@fused
def _assign(network: Network, menu: int, state: State, time: float, event: int) -> bool:
    """Make all of an event's assignments at once. False if a count is not valid."""
    first, end = network.events[event, FIRST_UPDATE], network.events[event, END_UPDATE]
    for update in range(first, end):
        value = compute_one(menu, network.updates[update, VALUE], time, state.values)
        factor = compute_one(menu, network.updates[update, FACTOR], time, state.values)
        state.assigned[update] = value * factor
    valid = True
    for update in range(first, end):
        value = state.assigned[update]
        if network.updates[update, IS_COUNT]:
            value = np.rint(value) + 0.0
            valid &= 0 <= value < math.inf
        state.values[network.updates[update, PLACE]] = value
    return valid
