"""An order of elimination that keeps a sparse matrix sparse: nested dissection (George 1973).

A separator splits the graph in two, and is eliminated after both halves. Each separator, and each
part too small to split, is a block: a run of the order that is eliminated as one dense front.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sbmlstoch.arguments import Integers
from sbmlstoch.native.kernels import helper, kernel

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LEAF = 12
_LARGEST_BLOCK = 256
"""A longer separator is cut into several blocks, so that Ctrl-C is heard between them."""
_HUB_NEIGHBOURS = 200


class Blocks(NamedTuple):
    """Blocks in the order of their elimination, with states numbered by that order."""

    starts: Integers
    """Block b holds the states from starts[b] up to starts[b + 1]."""
    border_starts: Integers
    borders: Integers
    """For each block, the later states that its elimination touches."""
    children: Integers
    """How many of the updates that wait on the stack each block takes in."""

    @property
    def sizes(self) -> tuple[Integers, Integers]:
        """The number of states in each block, and on its border."""
        return np.diff(self.starts), np.diff(self.border_starts)


def dissect(matrix: "csr_array", most_borders: int) -> tuple[Integers, Blocks] | None:
    """The order of the states and its blocks, or None if the borders hold too many states."""
    pattern = matrix.astype(bool)
    graph = (pattern + pattern.T).tocsr()
    pointers, neighbours = graph.indptr.astype(np.int64), graph.indices.astype(np.int64)
    # A state that very many lead to, as after a reset, would put them all on one level.
    hubs = np.diff(pointers) > _HUB_NEIGHBOURS
    order = np.argsort(hubs, kind="stable")
    spans = np.empty((2 * len(order) + 1, 3), np.int64)
    count = _split(pointers, neighbours, order, len(order) - int(hubs.sum()), spans)
    first, start, end = spans[:count][::-1].T
    starts, places = np.append(start, end[-1]), np.argsort(order)
    room = min(8 * len(order) + 64, most_borders)
    while True:
        blocks = Blocks(
            starts,
            np.zeros(count + 1, np.int64),
            np.empty(room, np.int64),
            np.zeros(count, np.int64),
        )
        if _find_borders(pointers, neighbours, order, places, first.copy(), blocks):
            return order, blocks
        if room >= most_borders:
            return None
        room = min(4 * room, most_borders)


@kernel
def _split(
    pointers: Integers, neighbours: Integers, order: Integers, ordinary: int, spans: Integers
) -> int:
    """Rearrange `order`, and list the blocks, last first, as (first descendant, start, end)."""
    marks = np.zeros(len(order), np.int64)
    levels, queue = np.zeros(len(order), np.int64), np.zeros(len(order), np.int64)
    spans[0, 0], spans[0, 1], spans[0, 2] = 0, ordinary, len(order)
    count, mark = 1, 0
    parts = [(0, ordinary)]
    while len(parts):
        low, high = parts.pop()
        start = low
        if high - low > _LEAF:
            # The second search starts where the first ended, at the rim, so that levels are thin.
            for _ in range(2):
                mark += 2
                _sort_by_level(pointers, neighbours, order, low, high, marks, mark, levels, queue)
            left = right = (low + high) // 2
            while left > low and levels[order[left - 1]] == levels[order[right]]:
                left -= 1
            while right < high and levels[order[right]] == levels[order[left]]:
                right += 1
            start = high - (right - left)
            for step in range((high - left) // 2):
                near, far = left + step, high - 1 - step
                order[near], order[far] = order[far], order[near]
            parts.append((low, left))
            parts.append((left, start))
        for end in range(high, start, -_LARGEST_BLOCK):
            spans[count, 0], spans[count, 2] = low, end
            spans[count, 1] = max(start, end - _LARGEST_BLOCK)
            count += 1
    return count


@helper
def _sort_by_level(
    pointers: Integers,
    neighbours: Integers,
    order: Integers,
    low: int,
    high: int,
    marks: Integers,
    mark: int,
    levels: Integers,
    queue: Integers,
) -> None:
    """Search one part breadth first from its last state, and go on where it falls into pieces."""
    for place in range(low, high):
        marks[order[place]] = mark
    head = tail = low
    level = 0
    for place in range(high - 1, low - 1, -1):
        if marks[order[place]] == mark:
            queue[tail], marks[order[place]], levels[order[place]] = order[place], 0, level + 1
            tail += 1
        while head < tail:
            state, level = queue[head], levels[queue[head]]
            head += 1
            for entry in range(pointers[state], pointers[state + 1]):
                other = neighbours[entry]
                if marks[other] == mark:
                    queue[tail], marks[other], levels[other] = other, 0, level + 1
                    tail += 1
    for place in range(low, high):
        order[place] = queue[place]


@kernel
def _find_borders(
    pointers: Integers,
    neighbours: Integers,
    order: Integers,
    places: Integers,
    first_descendants: Integers,
    blocks: Blocks,
) -> bool:
    """Fill in the borders and the children. False where the room runs out."""
    starts, border_starts, borders, children = blocks
    seen_by, waiting = np.zeros(len(order), np.int64), np.zeros(len(children), np.int64)
    used = depth = 0
    for block in range(len(children)):
        end = starts[block + 1]
        if used + len(order) - end > len(borders):
            return False
        for place in range(starts[block], end):
            for entry in range(pointers[order[place]], pointers[order[place] + 1]):
                other = places[neighbours[entry]]
                if other >= end and seen_by[other] <= block:
                    borders[used], seen_by[other] = other, block + 1
                    used += 1
        while depth and starts[waiting[depth - 1]] >= first_descendants[block]:
            depth -= 1
            children[block] += 1
            for entry in range(border_starts[waiting[depth]], border_starts[waiting[depth] + 1]):
                other = borders[entry]
                if other >= end and seen_by[other] <= block:
                    borders[used], seen_by[other] = other, block + 1
                    used += 1
        waiting[depth], border_starts[block + 1] = block, used
        depth += 1
    return True
