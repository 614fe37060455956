"""An order of elimination that keeps a sparse matrix sparse: nested dissection.

A separator splits the graph in two, and is eliminated after both halves. Each separator, and each
part too small to split, is a block: a run of the order that is eliminated as one dense front.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbmlstoch.arguments import Floats, Integers
from sbmlstoch.native.kernels import helper, kernel

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Unsigned = NDArray[np.uint32]
"""Indices that take little room in the cache, and spare a kernel the test for negative ones."""

_LEAF = 12
_LARGEST_BLOCK = 256
"""A longer separator is cut into several blocks, so that Ctrl-C is heard between them."""
_HUB_NEIGHBOURS = 200
"""A state with more, as after a reset, would put them all on one level. It is eliminated last."""
_USUAL_BORDERS_PER_STATE = 8
_LEAST_BYTES_PER_BORDER = 32
_UNSEEN = 0


class Jumps(NamedTuple):
    """What kernels see of a sparse matrix."""

    pointers: Unsigned
    """Where each row begins in `columns` and `chances`."""
    columns: Unsigned
    chances: Floats


def jumps_of(matrix: "csr_array") -> Jumps:
    return Jumps(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)


class Plan(NamedTuple):
    """Blocks in the order of their elimination. Starts and borders are places in that order."""

    order: Unsigned
    """The state in each place."""
    places: Unsigned
    """The place of each state."""
    starts: Integers
    """Block b holds the places from starts[b] up to starts[b + 1]."""
    border_starts: Integers
    borders: Unsigned
    """For each block, the later places that its elimination touches."""
    children: Integers
    """How many of the updates that wait on the stack each block takes in."""

    @property
    def sizes(self) -> tuple[Integers, Integers]:
        """The number of states in each block, and in its front: the block and its border."""
        own = np.diff(self.starts)
        return own, own + np.diff(self.border_starts)

    @property
    def work(self) -> Floats:
        """The multiplications that each block takes."""
        own, front = (size.astype(float) for size in self.sizes)
        return np.asarray(own * front * (front - own) + own**3 / 3, float)

    @property
    def stack_size(self) -> int:
        return _deepest_stack(self.children, np.diff(self.border_starts))

    @property
    def bytes_needed(self) -> int:
        """For the factors, the stack and the largest front."""
        own, front = self.sizes
        return 8 * int(2 * own @ front + self.stack_size + (front.max() + 1) ** 2)


def dissect(matrix: "csr_array", room: float) -> Plan | None:
    """A plan for a matrix of this pattern, or None if its factors need over `room` bytes."""
    pattern = matrix.astype(bool)
    graph, size = jumps_of((pattern + pattern.T).tocsr()), matrix.shape[0]
    hubs = np.diff(graph.pointers) > _HUB_NEIGHBOURS
    order = np.argsort(hubs, kind="stable").astype(np.uint32)
    spans = np.empty((2 * size + 1, 2), np.int64)
    count = _split(graph, order, size - int(hubs.sum()), spans)
    first_descendants, starts = spans[:count][::-1].T.copy()
    places = np.empty_like(order)
    places[order] = np.arange(size)
    plan = Plan(
        order,
        places,
        np.append(starts, size),
        border_starts=np.zeros(count + 1, np.int64),
        borders=np.empty(_USUAL_BORDERS_PER_STATE * size, np.uint32),
        children=np.empty(count, np.int64),
    )
    while not _find_borders(graph, plan, first_descendants):
        if _LEAST_BYTES_PER_BORDER * len(plan.borders) > room:
            return None
        plan = plan._replace(borders=np.empty(4 * len(plan.borders), np.uint32))
    return plan if plan.bytes_needed <= room else None


@kernel
def _split(graph: Jumps, order: Unsigned, first_hub: int, spans: Integers) -> int:
    """Rearrange `order`, list the blocks, last first, as (first descendant, start), and count them.

    A separator is the middle level of a breadth-first search through its part.
    """
    levels, queue = np.empty(len(order), np.uint32), np.empty(len(order), np.uint32)
    for state in range(len(order)):
        levels[state] = _UNSEEN + 1
    spans[0, 0], spans[0, 1], count = 0, first_hub, 1
    parts = [(0, first_hub)]
    while len(parts):
        low, high = parts.pop()
        start = low
        if high - low > _LEAF:
            # The second search starts where the first ended, at the rim, so that levels are thin.
            for _ in range(2):
                _sort_by_level(graph, order[low:high], levels, queue)
            left = right = (low + high) // 2
            while left > low and levels[order[left - 1]] == levels[order[right]]:
                left -= 1
            while right < high and levels[order[right]] == levels[order[left]]:
                right += 1
            for step in range((high - left) // 2):  # brings the separator to the end
                near, far = left + step, high - 1 - step
                order[near], order[far] = order[far], order[near]
            start = high - (right - left)
            parts.append((low, left))
            parts.append((left, start))
        for end in range(high, start, -_LARGEST_BLOCK):
            spans[count, 0], spans[count, 1] = low, max(start, end - _LARGEST_BLOCK)
            count += 1
    return count


@helper
def _sort_by_level(graph: Jumps, part: Unsigned, levels: Unsigned, queue: Unsigned) -> None:
    """Search a part breadth first from its last state, and go on where it falls into pieces."""
    for state in part:
        levels[state] = _UNSEEN
    head = tail = level = 0
    for place in range(len(part) - 1, -1, -1):
        if levels[part[place]] == _UNSEEN:
            queue[tail], levels[part[place]] = part[place], level + 1
            tail += 1
        while head < tail:
            state, level = queue[head], levels[queue[head]]
            head += 1
            for other in graph.columns[graph.pointers[state] : graph.pointers[state + 1]]:
                if levels[other] == _UNSEEN:
                    queue[tail], levels[other] = other, level + 1
                    tail += 1
        if tail == len(part):
            break
    for place in range(len(part)):
        part[place] = queue[place]


@kernel
def _find_borders(graph: Jumps, plan: Plan, first_descendants: Integers) -> bool:
    """Fill in the borders and the children. False where the room runs out."""
    order, places, starts, border_starts, borders, children = plan
    seen_by, waiting = np.zeros(len(order), np.int64), np.zeros(len(children), np.int64)
    used = depth = 0
    for block in range(len(children)):
        end, children[block] = starts[block + 1], 0
        if used + len(order) - end > len(borders):
            return False
        for state in order[starts[block] : end]:
            for neighbour in graph.columns[graph.pointers[state] : graph.pointers[state + 1]]:
                other = places[neighbour]
                if other >= end and seen_by[other] <= block:
                    borders[used], seen_by[other] = other, block + 1
                    used += 1
        while depth and starts[waiting[depth - 1]] >= first_descendants[block]:
            depth -= 1
            children[block] += 1
            for other in borders[border_starts[waiting[depth]] : border_starts[waiting[depth] + 1]]:
                if other >= end and seen_by[other] <= block:
                    borders[used], seen_by[other] = other, block + 1
                    used += 1
        waiting[depth], border_starts[block + 1] = block, used
        depth += 1
    return True


@kernel
def _deepest_stack(children: Integers, borders: Integers) -> int:
    tops = np.zeros(len(children) + 1, np.int64)
    depth = deepest = 0
    for block in range(len(children)):
        depth += 1 - children[block]
        tops[depth] = tops[depth - 1] + borders[block] * (borders[block] + 1)
        deepest = max(deepest, tops[depth])
    return deepest
