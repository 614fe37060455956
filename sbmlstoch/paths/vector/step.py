"""One step of Gillespie's direct method, in a group of lanes. This is where the time goes.

The step comes in stages, each of which is done for all groups before the next. The processor can
then overlap the groups, which it cannot do across one long chain of dependent instructions.

There is no branch. A lane that needs anything else, such as an output, stays as it is and is
reported; it will draw the same numbers again.
"""

import functools
import math
import operator
from collections.abc import Sequence

from sbmlstoch.model.expression import Symbol
from sbmlstoch.native.function import Array
from sbmlstoch.native.values import INTEGER, Value
from sbmlstoch.paths.failures import LARGEST_COUNT
from sbmlstoch.paths.vector import randomness
from sbmlstoch.paths.vector.lanes import Kernel


class Group:
    """The lanes from `first` on. Indexing it with a row reads or writes their part."""

    def __init__(self, kernel: Kernel, first: Value, lanes: int) -> None:
        self.kernel, self.first, self.lanes = kernel, first, lanes

    def __getitem__(self, row: Array) -> Value:
        return row.load(self.first, self.lanes)

    def __setitem__(self, row: Array, value: Value) -> None:
        row[self.first] = value

    def draw(self) -> None:
        kernel = self.kernel
        bits = randomness.output([self[word] for word in kernel.stream])
        self[kernel.log_uniform], self[kernel.one_to_two] = randomness.draws(bits)

    def propose(self) -> None:
        """Find when the next jump comes, and which it is."""
        kernel = self.kernel
        sums, total = self._running_sums()
        self[kernel.total] = total
        # Adding 0 * total makes the time NaN, and so holds the lane up, if the total is infinite.
        now = total.times_plus(0, self[kernel.time])
        self[kernel.arrival] = now - self[kernel.log_uniform] / total
        pick = self[kernel.one_to_two].times_plus(total, -total)
        beyond = [pick >= running_sum for running_sum in sums[:-1]]
        for row, word in zip(kernel.jump, kernel.shape.words, strict=True):
            self[row] = _chosen([total.like(code, INTEGER) for code in word.codes], beyond)

    def jump(self) -> Value:
        """Make the jump in the lanes that are free to. Returns those that are held up."""
        kernel = self.kernel
        free = self[kernel.arrival] <= self[kernel.horizon]
        free &= self[kernel.steps] < self[kernel.review]
        if kernel.shape.stop is not None:
            free &= ~kernel.emitter(self.first, self.lanes)(kernel.shape.stop).as_truth()
        if self.lanes > 1:
            self._move(free)
        else:
            # With no other lanes to work on meanwhile, a predicted branch saves waiting for `free`.
            with kernel.function.when(free, likely=True):
                self._move(free.like(True))
        return ~free

    def _running_sums(self) -> tuple[list[Value], Value]:
        """The sums of the leading propensities, and the total: NaN where the state is not valid."""
        shape, emit = self.kernel.shape, self.kernel.emitter(self.first, self.lanes)
        total = self.kernel.function.constant(0, lanes=self.lanes)
        sums, faults = [], []
        for rate in shape.rates:
            propensity = emit(rate.whole).as_float()
            total += propensity
            sums.append(total)
            if rate.signed:
                faults.append(propensity < 0)
        faults += [emit(Symbol(id)) >= LARGEST_COUNT for id in shape.unbounded]
        if faults:
            total = functools.reduce(operator.or_, faults).select(math.nan, total)
        return sums, total

    def _move(self, moves: Value) -> None:
        kernel = self.kernel
        for row, word in zip(kernel.jump, kernel.shape.words, strict=True):
            code = moves.select(self[row], word.standstill)
            for field in word.fields:
                self[kernel.values[field.id]] += field.change(code)
        stream = randomness.advanced([self[word] for word in kernel.stream])
        for row, new in (
            (kernel.time, self[kernel.arrival]),
            (kernel.steps, self[kernel.steps] + 1),
            *zip(kernel.stream, stream, strict=True),
        ):
            self[row] = moves.select(new, self[row])


def _chosen(codes: Sequence[Value], beyond: Sequence[Value]) -> Value:
    """The code of the first channel that the pick is not beyond, by bisection."""
    if len(codes) == 1:
        return codes[0]
    half = len(codes) // 2
    early, late = _chosen(codes[:half], beyond[:half]), _chosen(codes[half:], beyond[half:])
    return beyond[half - 1].select(late, early)
