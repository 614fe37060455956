"""Sparse Gaussian elimination without subtraction (Grassmann, Taksar and Heyman 1985).

To eliminate a state is to watch the chain only outside it: each jump into the state is passed on
to where it leads next. A pivot is the sum of what leaves the state, never a difference, so every
entry of a solution has a small relative error, however small the entry is and however stiff the
chain. Where probabilities would underflow, the same steps run on their logarithms.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sbmlstoch.arguments import Floats, Integers
from sbmlstoch.master.linear.dissection import Blocks
from sbmlstoch.native.kernels import helper, kernel, lean

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_PANEL = 32
_WORK_BETWEEN_CHECKS = 2e8


class _Entries(NamedTuple):
    """The jumps, listed with the block that eliminates the earlier of their two states."""

    starts: Integers
    sources: Integers
    targets: Integers
    chances: Floats
    exits: Floats


class _Factors(NamedTuple):
    """For each state, at the time of its elimination, against the states of its front."""

    starts: Integers
    outgoing: Floats
    """Where it jumps next, as probabilities."""
    incoming: Floats
    """What jumps into it."""
    pivots: Floats


def work_of(blocks: Blocks) -> Floats:
    """The multiplications that each block takes."""
    own, border = (size.astype(float) for size in blocks.sizes)
    return np.asarray(own * border * (own + border) + own**3 / 3, float)


def bytes_of(blocks: Blocks) -> int:
    own, border = blocks.sizes
    return 8 * int(2 * own @ (own + border) + _stack_size(blocks) + (max(own + border) + 1) ** 2)


def _stack_size(blocks: Blocks) -> int:
    return _deepest_stack(blocks.children, blocks.sizes[1])


class Elimination:
    """The factors of I - jumps, for a chain that leaves each state for good with chance `exits`."""

    def __init__(
        self,
        jumps: "csr_array",
        exits: Floats,
        order: Integers,
        blocks: Blocks,
        logarithmic: bool,
        check: Callable[[], None],
    ) -> None:
        self._order, self._blocks, self._logarithmic = order, blocks, logarithmic
        own, border = blocks.sizes
        starts = np.append(0, np.cumsum(own * (own + border)))
        self._factors = _Factors(
            starts, np.empty(starts[-1]), np.empty(starts[-1]), np.empty(len(order))
        )
        entries = self._entries(jumps, exits)
        front, stack = np.empty((max(own + border) + 1) ** 2), np.empty(_stack_size(blocks))
        places, waiting = np.empty(len(order), np.int64), np.zeros((len(own) + 1, 2), np.int64)
        stage = np.cumsum(work_of(blocks)) * (10 if logarithmic else 1) // _WORK_BETWEEN_CHECKS
        first = depth = 0
        for last in [*(np.flatnonzero(np.diff(stage)) + 1).tolist(), len(own)]:
            check()
            scratch = front, places, stack, waiting
            depth = _factorize(
                blocks, entries, self._factors, *scratch, depth, first, last, logarithmic
            )
            first = last

    def solve(self, logs: Floats, *, left: bool) -> Floats:
        """From log b to log x, with x (I - jumps) = b on the left, or else (I - jumps) x = b."""
        if self._logarithmic:
            return self._substituted(logs, left)
        shift = 0.0 if np.isneginf(logs).all() else logs.max()
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(np.log(self._substituted(np.exp(logs - shift), left)) + shift)

    def solve_signed(self, given: Floats) -> Floats:
        """x with x (I - jumps) = `given`, of any signs. The factors must not be logarithmic."""
        return self._substituted(given, left=True)

    def _substituted(self, given: Floats, left: bool) -> Floats:
        starts, outgoing, incoming, pivots = self._factors
        passes = (outgoing, incoming) if left else (incoming, outgoing)
        vector, solution = given[self._order], np.empty_like(given)
        _substitute(self._blocks, starts, *passes, pivots, vector, left, self._logarithmic)
        solution[self._order] = vector
        return solution

    def _entries(self, jumps: "csr_array", exits: Floats) -> _Entries:
        places, listed = np.argsort(self._order), jumps.tocoo()
        sources, targets = places[listed.row], places[listed.col]
        earlier = np.minimum(sources, targets)
        by_block = np.argsort(earlier, kind="stable")
        starts = np.searchsorted(earlier[by_block], self._blocks.starts)
        chances, exits = listed.data[by_block], exits[self._order]
        if self._logarithmic:
            with np.errstate(divide="ignore"):
                chances, exits = np.log(chances), np.log(exits)
        return _Entries(starts, sources[by_block], targets[by_block], chances, exits)


@helper
def _plus(a: float, b: float, logarithmic: bool) -> float:
    if not logarithmic:
        return a + b
    larger, gap = max(a, b), abs(a - b)
    return larger + math.log1p(math.exp(-gap)) if gap < 40 else larger


@helper
def _times(a: float, b: float, logarithmic: bool) -> float:
    return a + b if logarithmic else a * b


@helper
def _over(a: float, b: float, logarithmic: bool) -> float:
    return a - b if logarithmic else a / b


@kernel
def _deepest_stack(children: Integers, borders: Integers) -> int:
    tops = np.zeros(len(children) + 1, np.int64)
    depth = deepest = 0
    for block in range(len(children)):
        depth += 1 - children[block]
        tops[depth] = tops[depth - 1] + borders[block] * (borders[block] + 1)
        deepest = max(deepest, tops[depth])
    return deepest


@lean
def _factorize(
    blocks: Blocks,
    entries: _Entries,
    factors: _Factors,
    front: Floats,
    places: Integers,
    stack: Floats,
    waiting: Integers,
    depth: int,
    first: int,
    last: int,
    logarithmic: bool,
) -> int:
    """Eliminate some blocks by the multifrontal method. A front's last column holds the exits.

    The stack holds what each block passes on between the states of its border, until its parent
    takes it in. `waiting[1 : depth + 1]` lists those blocks, and where each one's update ends.
    """
    for block in range(first, last):
        start, own = blocks.starts[block], blocks.starts[block + 1] - blocks.starts[block]
        border = blocks.borders[blocks.border_starts[block] : blocks.border_starts[block + 1]]
        size = own + len(border)
        width = size + 1
        for cell in range(size * width):
            front[cell] = -math.inf if logarithmic else 0.0
        for row in range(own):
            places[start + row], front[row * width + size] = row, entries.exits[start + row]
        for row in range(len(border)):
            places[border[row]] = own + row
        for entry in range(entries.starts[block], entries.starts[block + 1]):
            cell = places[entries.sources[entry]] * width + places[entries.targets[entry]]
            front[cell] = entries.chances[entry]

        for _ in range(blocks.children[block]):
            child, top = waiting[depth, 0], waiting[depth - 1, 1]
            shared = blocks.borders[blocks.border_starts[child] : blocks.border_starts[child + 1]]
            for source in shared:
                for column in range(len(shared) + 1):
                    cell = places[source] * width
                    cell += places[shared[column]] if column < len(shared) else size
                    front[cell] = _plus(front[cell], stack[top], logarithmic)
                    top += 1
            depth -= 1

        _eliminate(front, own, size, factors.pivots[start:], logarithmic)

        for row in range(own):
            for column in range(row + 1, size):
                cell = factors.starts[block] + row * size + column
                factors.outgoing[cell] = front[row * width + column]
                factors.incoming[cell] = front[column * width + row]
        top = waiting[depth, 1]
        for row in range(own, size):
            for column in range(own, width):
                stack[top] = front[row * width + column]
                top += 1
        depth += 1
        waiting[depth, 0], waiting[depth, 1] = block, top
    return depth


@helper
def _eliminate(front: Floats, own: int, size: int, pivots: Floats, logarithmic: bool) -> None:
    """Eliminate the first `own` states of a dense front, a panel at a time to stay in the cache."""
    width, nothing = size + 1, -math.inf if logarithmic else 0.0
    for panel in range(0, own, _PANEL):
        end = min(panel + _PANEL, own)
        for row in range(panel, size):
            for state in range(panel, min(row, end)):
                chance = front[row * width + state]
                if chance != nothing:
                    jumps = front[row * width + state + 1 : (row + 1) * width]
                    onward = front[state * width + state + 1 : (state + 1) * width]
                    _pass_on(jumps, chance, onward, logarithmic)
            if row < end:
                pivot = nothing
                for cell in range(row * width + row + 1, (row + 1) * width):
                    pivot = _plus(pivot, front[cell], logarithmic)
                for cell in range(row * width + row + 1, (row + 1) * width):
                    front[cell] = _over(front[cell], pivot, logarithmic)
                pivots[row] = pivot


@helper
def _pass_on(jumps: Floats, chance: float, onward: Floats, logarithmic: bool) -> None:
    if logarithmic:
        for column in range(len(jumps)):
            jumps[column] = _plus(jumps[column], chance + onward[column], logarithmic)
    else:
        for column in range(len(jumps)):
            jumps[column] += chance * onward[column]


@lean
def _substitute(
    blocks: Blocks,
    starts: Integers,
    forward: Floats,
    backward: Floats,
    pivots: Floats,
    vector: Floats,
    left: bool,
    logarithmic: bool,
) -> None:
    """Pass each entry on to the later states, and then collect from them in reverse."""
    count = len(blocks.children)
    for step in range(2 * count):
        outward = step < count
        block = step if outward else 2 * count - 1 - step
        start, own = blocks.starts[block], blocks.starts[block + 1] - blocks.starts[block]
        border = blocks.border_starts[block] - own
        size = blocks.border_starts[block + 1] - border
        for turn in range(own):
            row = turn if outward else own - 1 - turn
            value, cells = vector[start + row], starts[block] + row * size
            if outward and not left:
                value = _over(value, pivots[start + row], logarithmic)
            for column in range(row + 1, size):
                other = start + column if column < own else blocks.borders[border + column]
                if outward:
                    passed = _times(value, forward[cells + column], logarithmic)
                    vector[other] = _plus(vector[other], passed, logarithmic)
                else:
                    collected = _times(vector[other], backward[cells + column], logarithmic)
                    value = _plus(value, collected, logarithmic)
            if left and not outward:
                value = _over(value, pivots[start + row], logarithmic)
            vector[start + row] = value
