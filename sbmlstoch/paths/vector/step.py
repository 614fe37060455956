"""One step of Gillespie's direct method, in a group of lanes. This is where the time goes.

It has no branch. A lane that needs anything else, such as an output, stays as it is and is
reported; it will draw the same numbers again.
"""

import functools
import math
import operator

from sbmlstoch.model.expression import ONE, Symbol
from sbmlstoch.native.function import Array
from sbmlstoch.native.values import Value
from sbmlstoch.paths.failures import LARGEST_COUNT
from sbmlstoch.paths.vector import randomness
from sbmlstoch.paths.vector.lanes import Kernel


def step(kernel: Kernel, first: Value, lanes: int) -> Value:
    """Returns which of the lanes from `first` on are held up."""

    def now(row: Array) -> Value:
        return row.load(first, lanes)

    stream = [now(word) for word in kernel.stream]
    log_of_uniform, one_to_two = randomness.draws(randomness.output(stream))
    sums, total = _running_sums(kernel, first, lanes)
    arrival = now(kernel.time) - log_of_uniform / total
    kernel.arrival[first], kernel.total[first] = arrival, total

    free = (arrival <= now(kernel.horizon)) & (now(kernel.steps) < now(kernel.review))
    free &= total.intrinsic("fabs") < math.inf
    if kernel.shape.stop is not None:
        free &= ~kernel.emitter(first, lanes)(kernel.shape.stop).as_truth()

    def jump(moves: Value) -> None:
        changed = _jumped(kernel, first, moves, one_to_two.times_plus(total, -total), sums)
        for id, count in changed.items():
            kernel.values[id][first] = count
        for row, new in (
            (kernel.time, arrival),
            (kernel.steps, now(kernel.steps) + 1),
            *zip(kernel.stream, randomness.advanced(stream), strict=True),
        ):
            row[first] = moves.select(new, now(row))

    if lanes > 1:
        jump(free)
    else:
        # With no other lanes to work on meanwhile, a predicted branch saves waiting for `free`.
        with kernel.function.when(free, likely=True):
            jump(free.like(True))
    return ~free


def _running_sums(kernel: Kernel, first: Value, lanes: int) -> tuple[list[Value], Value]:
    """The sums of the leading propensities, and their total: NaN where the state is not valid."""
    emit, total = kernel.emitter(first, lanes), kernel.function.constant(0, lanes=lanes)
    sums, faults = [], []
    for rate in kernel.shape.rates:
        factor, rest = emit(rate.factor), emit(rate.rest).as_float()
        total = total + rest if rate.factor is ONE else rest.times_plus(factor, total)
        sums.append(total)
        if rate.signed:
            faults.append(rest < 0)
    faults += [emit(Symbol(id)) >= LARGEST_COUNT for id in kernel.shape.unbounded]
    if faults:
        total = functools.reduce(operator.or_, faults).select(math.nan, total)
    return sums, total


def _jumped(
    kernel: Kernel, first: Value, moves: Value, pick: Value, sums: list[Value]
) -> dict[str, Value]:
    """The counts after the first channel whose running sum exceeds `pick` has fired."""
    changed: dict[str, Value] = {}
    waiting = moves
    for channel, change in enumerate(kernel.shape.changes):
        fires = waiting
        if channel < len(sums) - 1:
            waiting = waiting & (pick >= sums[channel])
            fires = fires ^ waiting
        for id, size in change:
            count = changed[id] if id in changed else kernel.values[id].load(first, moves.lanes)
            changed[id] = fires.select(count + size, count)
    return changed
