"""Kernels that grow a set of states and record the jumps between them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbmlstoch.arguments import Floats, Integers
from sbmlstoch.master.states.chain import Rules
from sbmlstoch.master.states.table import (
    ABSENT,
    Table,
    column_digest,
    digest,
    hashed,
    insert,
    probe,
)
from sbmlstoch.native.calls import compute_all
from sbmlstoch.native.kernels import fused, lean

Indices = NDArray[np.int32]

# Why a kernel came back. After INVALID, the state at fault is in `Rules.values`.
DONE, PAUSED, FULL, INVALID = range(4)
# The places of `Graph.tally`.
JUMPS, EVENT_JUMPS, EFFORT = range(3)
# The places of `Graph.refused`.
REFUSED_FLOW, REFUSED_EXIT = range(2)
EFFORT_PER_CALL = 30_000_000
"""Roughly the multiplications after which a kernel comes back, so that Ctrl-C is heard."""
_WORTH_A_LOOK = 0.03
"""The share of the threshold above which a jump is linked if its target is there already."""


class Graph(NamedTuple):
    """States, and those of their jumps that have been linked to a target. The others leak."""

    table: Table
    exits: Floats
    """The sum of all of each state's propensities."""
    loosest: Floats
    """A bound on the rate of each jump of a state that is not linked."""
    linked: NDArray[np.uint8]
    """A bit for each state and channel."""
    sources: Indices
    targets: Indices
    """`ABSENT` for a jump that triggers an event, until the caller has worked out its end."""
    channels: Indices
    rates: Floats
    codes: NDArray[np.uint64]
    """Room for the hash of each channel's target."""
    tally: Integers
    refused: Floats
    """Of the states that were too fast to admit: the flow to them, and their highest exit rate."""


@lean
def visit(
    graph: Graph, rules: Rules, source: int, weight: float, threshold: float, ceiling: float
) -> int:
    """Link a state's jumps to the targets that are known, and add those that matter.

    A target matters if `weight` times the jump's rate is above `threshold`. It is refused if its
    own exit rate is above `ceiling`.
    """
    table, values, count = graph.table, rules.values, len(rules.starts) - 1
    if table.size[0] + count > len(table.rows) or graph.tally[JUMPS] + count > len(graph.rates):
        return FULL
    if graph.tally[EFFORT] > EFFORT_PER_CALL:
        return PAUSED
    graph.tally[EFFORT] += (count + 1) * (table.rows.shape[1] + 10)
    for column in range(table.rows.shape[1]):
        values[column] = table.rows[source, column]
    graph.exits[source] = _exit_rate(rules, rules.here)
    if not graph.exits[source] < math.inf:
        return INVALID
    loosest = _prepare_jumps(
        graph, rules, source, _WORTH_A_LOOK * threshold / weight if weight else 0.0
    )
    for channel in range(count):
        rate = rules.here[channel]
        if rate == 0:
            continue
        matters, target = weight * rate > threshold, ABSENT
        if len(rules.here) > count and rules.here[count + channel]:
            links = matters
            graph.tally[EVENT_JUMPS] += links
        else:
            _jump(rules, channel, 1.0)
            target, slot = probe(table, values, graph.codes[channel])
            if target == ABSENT and matters:
                exit_rate = _exit_rate(rules, rules.there)
                if not exit_rate < math.inf:
                    return INVALID
                if exit_rate <= ceiling:
                    target = insert(table, values, slot, graph.codes[channel])
                    graph.exits[target] = graph.loosest[target] = exit_rate
                else:
                    graph.refused[REFUSED_FLOW] += weight * rate
                    graph.refused[REFUSED_EXIT] = max(graph.refused[REFUSED_EXIT], exit_rate)
            _jump(rules, channel, -1.0)
            links = target != ABSENT
        if links:
            jump = graph.tally[JUMPS]
            graph.sources[jump], graph.targets[jump] = source, target
            graph.channels[jump], graph.rates[jump] = channel, rate
            graph.linked[source, channel >> 3] |= 1 << (channel & 7)
            graph.tally[JUMPS] = jump + 1
        else:
            loosest = max(loosest, rate)
    graph.loosest[source] = loosest
    return DONE


@lean
def visit_each(graph: Graph, rules: Rules, sources: Integers, weight: float) -> tuple[int, int]:
    """Link states, and add all their targets if `weight` is positive. Also says how many it did."""
    for done in range(len(sources)):
        if graph.loosest[sources[done]] > 0:
            status = visit(graph, rules, sources[done], weight, 0.0, math.inf)
            if status != DONE:
                return status, done
    return DONE, len(sources)


@lean
def visit_layers(graph: Graph, rules: Rules, search: Integers, most: int) -> int:
    """Breadth first. `search` holds the next state, the end of its layer and the layers left."""
    while search[0] < graph.table.size[0] < most:
        if search[0] == search[1]:
            search[1], search[2] = graph.table.size[0], search[2] - 1
        if search[2] <= 0:
            break
        status = visit(graph, rules, search[0], 1.0, 0.0, math.inf)
        if status != DONE:
            return status
        search[0] += 1
        if graph.tally[EVENT_JUMPS] and search[0] == search[1]:
            return PAUSED
    return DONE


@fused
def _prepare_jumps(graph: Graph, rules: Rules, source: int, slowest: float) -> float:
    """Hash all targets first, so that their slots are fetched together.

    Jumps that are linked, or slower than `slowest`, get the rate 0. Returns the fastest of the
    slow ones.
    """
    table, own, loosest = graph.table, digest(graph.table, rules.values), 0.0
    for channel in range(len(graph.codes)):
        if graph.linked[source, channel >> 3] & 1 << (channel & 7):
            rules.here[channel] = 0.0
        elif rules.here[channel] <= slowest:
            loosest, rules.here[channel] = max(loosest, rules.here[channel]), 0.0
        else:
            total = own
            for entry in range(rules.starts[channel], rules.starts[channel + 1]):
                column = rules.columns[entry]
                total += column_digest(table, column, rules.values[column] + rules.steps[entry])
                total -= column_digest(table, column, rules.values[column])
            graph.codes[channel] = hashed(table, total)
    return loosest


@fused
def _exit_rate(rules: Rules, rates: Floats) -> float:
    """Compute the rates of the state in `rules.values`. Their sum is NaN if one is negative."""
    compute_all(rules.address, rules.time, rules.values, rates)
    total = least = 0.0
    for channel in range(len(rules.starts) - 1):
        total += rates[channel]
        least = min(least, rates[channel])
    return total if least >= 0 else math.nan


@fused
def _jump(rules: Rules, channel: int, direction: float) -> None:
    for entry in range(rules.starts[channel], rules.starts[channel + 1]):
        rules.values[rules.columns[entry]] += direction * rules.steps[entry]
