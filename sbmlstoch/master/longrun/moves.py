"""Kernels that move through the states without recording jumps: at random, or best first."""

import math
from typing import NamedTuple

from sbmlstoch.arguments import Floats, Integers
from sbmlstoch.master.states.chain import Rules
from sbmlstoch.master.states.table import ABSENT, Table, insert, locate
from sbmlstoch.native.calls import compute_all
from sbmlstoch.native.kernels import helper, lean

# Why a kernel came back.
ARRIVED, STUCK, PAUSED, DETOUR = range(4)
# The places of `Search.tally`.
WAITING, TAKEN, BEST, BEST_AT = range(4)


class Detours(NamedTuple):
    """The ends of the jumps that trigger events, as far as the caller has worked them out."""

    touched: Floats
    """1 for each variable that events read or set, and else 0."""
    keys: Table
    """Each row is a state, with 0 for what is not touched, followed by a channel."""
    ends: Floats
    wanted: Floats
    """After DETOUR, the key that was missing."""
    landing: Floats
    """Room for the end of any jump."""


class Costs(NamedTuple):
    """A state costs offset + slope * |metric (state - centre)|, by the origin that led to it."""

    centres: Floats
    offsets: Floats
    slopes: Floats
    metric: Floats
    address: int
    """Of code that gives the cost in its place, or 0."""


class Search(NamedTuple):
    """The states that a best-first search has seen. The first ones are its origins."""

    seen: Table
    costs: Floats
    parents: Integers
    origins: Integers
    heap: Integers
    places: Integers
    """Where each state is in the heap, or `ABSENT`."""
    taken: Integers
    """The valid states that were taken from the heap, and were not known before."""
    tally: Integers


@lean
def walk(
    rules: Rules,
    detours: Detours,
    homes: Table,
    path: Floats,
    step: int,
    draws: Floats,
    sums: Floats,
) -> tuple[int, int]:
    """Continue the jump chain in `path` from `step`, until it is home or no jump is valid.

    `sums` gains the expected change of each variable and, in its last place, the expected time.
    """
    count, state = len(rules.starts) - 1, detours.landing
    while True:
        total = _rates_in(rules, path[step])
        if not total < math.inf:
            return STUCK, step - 1
        if total == 0 or locate(homes, path[step])[0] != ABSENT:
            return ARRIVED, step
        if step + 1 == len(path):
            return PAUSED, step
        chosen, left = 0, draws[step] * total
        for channel in range(count):
            if left >= 0 and rules.here[channel] > 0:
                chosen, left = channel, left - rules.here[channel]
        if not _jump(rules, detours, chosen, state):
            return DETOUR, step
        for channel in range(count):
            for entry in range(rules.starts[channel], rules.starts[channel + 1]):
                sums[rules.columns[entry]] += rules.steps[entry] * rules.here[channel] / total
        sums[-1] += 1 / total
        step += 1
        _copy(state, path[step])


@lean
def best_first(
    rules: Rules,
    detours: Detours,
    search: Search,
    costs: Costs,
    known: Table,
    most: int,
    ceiling: float,
    floor: float,
    patience: int,
) -> int:
    """Take the cheapest state and list its neighbours, again and again.

    It has ARRIVED at a cost down to `floor` or above `ceiling`. It is STUCK when nothing is left,
    or after `patience` states that were no better than the best. It has PAUSED when `most` are
    taken, or when it needs room.
    """
    seen, tally, count = search.seen, search.tally, len(rules.starts) - 1
    state = detours.landing
    while tally[WAITING] and tally[TAKEN] - tally[BEST_AT] < patience:
        if tally[TAKEN] >= most or seen.size[0] + count > len(seen.rows):
            return PAUSED
        node = search.heap[0]
        if search.costs[node] > ceiling:
            return ARRIVED
        valid = _rates_in(rules, seen.rows[node]) < math.inf
        for channel in range(count):
            if valid and rules.here[channel] > 0 and not _jump(rules, detours, channel, state):
                return DETOUR
        _pop(search)
        if not valid:
            continue
        for channel in range(count):
            if rules.here[channel] > 0:
                _jump(rules, detours, channel, state)
                _offer(search, state, _cost(rules, costs, state, search.origins[node]), node)
                _copy(seen.rows[node], rules.values)
        if locate(known, seen.rows[node])[0] == ABSENT:
            search.taken[tally[TAKEN]] = node
            tally[TAKEN] += 1
        if search.costs[node] < search.costs[tally[BEST]]:
            tally[BEST], tally[BEST_AT] = node, tally[TAKEN]
        if search.costs[node] <= floor:
            return ARRIVED
    return STUCK


@helper
def _rates_in(rules: Rules, state: Floats) -> float:
    """Compute the rates in a state. Their sum is not finite if any of them is invalid."""
    _copy(state, rules.values)
    compute_all(rules.address, rules.time, rules.values, rules.here)
    total = 0.0
    for channel in range(len(rules.starts) - 1):
        total += rules.here[channel] if rules.here[channel] >= 0 else math.inf
    return total


@helper
def _jump(rules: Rules, detours: Detours, channel: int, end: Floats) -> bool:
    """Where a channel leads from the state of `_rates_in`. False if a detour is missing."""
    count = len(rules.starts) - 1
    if len(rules.here) > count and rules.here[count + channel]:
        for column in range(len(end)):
            detours.wanted[column] = rules.values[column] * detours.touched[column]
        detours.wanted[-1] = channel
        index = locate(detours.keys, detours.wanted)[0]
        if index == ABSENT:
            return False
        for column in range(len(end)):
            untouched = rules.values[column] - detours.wanted[column]
            end[column] = detours.ends[index, column] + untouched
        return True
    _copy(rules.values, end)
    for entry in range(rules.starts[channel], rules.starts[channel + 1]):
        end[rules.columns[entry]] += rules.steps[entry]
    return True


@helper
def _cost(rules: Rules, costs: Costs, state: Floats, origin: int) -> float:
    if costs.address:
        _copy(state, rules.values)
        compute_all(costs.address, rules.time, rules.values, rules.there)
        return rules.there[0] if rules.there[0] >= 0 else math.inf
    squares = 0.0
    for row in range(len(costs.metric)):
        length = 0.0
        for column in range(len(state)):
            length += costs.metric[row, column] * (state[column] - costs.centres[origin, column])
        squares += length * length
    return float(costs.offsets[origin] + costs.slopes[origin] * math.sqrt(squares))


@helper
def _precedes(costs: Floats, first: int, second: int) -> bool:
    """Ties go to the older state, so that a plateau is searched breadth first."""
    return costs[first] < costs[second] or (costs[first] == costs[second] and first < second)


@helper
def _offer(search: Search, state: Floats, cost: float, parent: int) -> None:
    """Put a state on the heap, or move it up if it is waiting there at a higher cost."""
    node, slot, code = locate(search.seen, state)
    if node == ABSENT:
        node, place = insert(search.seen, state, slot, code), search.tally[WAITING]
        search.tally[WAITING] += 1
    elif search.places[node] != ABSENT and cost < search.costs[node]:
        place = search.places[node]
    else:
        return
    search.costs[node], search.parents[node] = cost, parent
    search.origins[node] = search.origins[parent]
    while place and _precedes(search.costs, node, search.heap[(place - 1) // 2]):
        _put(search, search.heap[(place - 1) // 2], place)
        place = (place - 1) // 2
    _put(search, node, place)


@helper
def _put(search: Search, node: int, place: int) -> None:
    search.heap[place], search.places[node] = node, place


@helper
def _copy(source: Floats, target: Floats) -> None:
    for column in range(min(len(source), len(target))):
        target[column] = source[column]


@helper
def _pop(search: Search) -> None:
    search.tally[WAITING] -= 1
    heap, size, place = search.heap, search.tally[WAITING], 0
    first, node = heap[0], heap[size]
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and _precedes(search.costs, heap[child + 1], heap[child]):
            child += 1
        if not _precedes(search.costs, heap[child], node):
            break
        _put(search, heap[child], place)
        place = child
    _put(search, node, place)
    search.places[first] = ABSENT
