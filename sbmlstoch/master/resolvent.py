"""Solves (I - shift A) x = b for the generator A of a set of states."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, bicgstab

from sbmlstoch.arguments import Floats
from sbmlstoch.master.longrun.dissection import dissect
from sbmlstoch.master.longrun.elimination import Elimination, _substitute, bytes_of, work_of
from sbmlstoch.master.longrun.iteration import (
    NotConverged,
    _incomplete_pivots,
    _incomplete_solve,
    _Matrix,
)
from sbmlstoch.master.space import StateSpace

_MOST_ITERATIONS = 400
_WORK_OF_ITERATING = 10_000
"""For each jump, of all the solves of a window."""
_WORK_OF_ORDERING = 1000


class Incomplete:
    def __init__(self, matrix):
        matrix.sort_indices()
        self._arrays = _Matrix(
            matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
        )
        self._pivots = _incomplete_pivots(self._arrays)

    def solve(self, vector):
        _incomplete_solve(self._arrays, self._pivots, solved := vector.copy())
        return solved


def _solve_signed(self, given):
    vector = given[self._order]
    starts, outgoing, incoming, pivots = self._factors
    _substitute(self._blocks, starts, outgoing, incoming, pivots, vector, True, False)
    solution = np.empty_like(vector)
    solution[self._order] = vector
    return solution


class Resolvent:
    """By elimination where the factors are small, and else by a preconditioned iteration.

    It treats I - shift A as a chain that is also left at the rate 1 / shift. Elimination then needs
    no subtraction, and conserves probability however stiff the chain is.
    """

    def __init__(self, space: StateSpace, outflow: Floats, shift: float, accuracy: float) -> None:
        sources, targets, _, rates = space.jumps()
        size, self._limits, self._accuracy = len(space), space.limits, accuracy
        self._diagonal = 1 + shift * space.exits
        chances = shift * rates / self._diagonal[sources]
        jumps = csr_array((chances, (sources, targets)), shape=(size, size))
        self.work = float(_WORK_OF_ORDERING * len(rates))
        """The multiplications so far, or what takes as long."""
        self.error = 0.0
        """The relative error of a solution."""
        self._factors: Elimination | None = None
        room = self._limits.room - space.bytes_held
        round_off = 1e-17 * self._diagonal.max()
        if (dissection := dissect(jumps, int(min(room, 1e15) / 32))) is not None:
            order, blocks = dissection
            work, held = work_of(blocks).sum(), bytes_of(blocks)
            if held < room and (work < _WORK_OF_ITERATING * len(rates) or round_off > accuracy):
                self._limits.check_memory(space.bytes_held + held)
                exits = (1 + shift * outflow) / self._diagonal
                check = self._limits.check_time
                self._factors = Elimination(jumps, exits, order, blocks, False, check)
                self.work, self._work_of_solving = self.work + work, held / 4
                return
        self.error = accuracy + round_off
        self._arrivals = jumps.T.tocsr()
        self._incomplete = Incomplete(self._arrivals)

    def __call__(self, given: Floats) -> Floats:
        self._limits.check_time()
        if self._factors is None:
            return np.asarray(self._iterated(given) / self._diagonal)
        self.work += self._work_of_solving
        return np.asarray(_solve_signed(self._factors, given) / self._diagonal)

    def _iterated(self, given: Floats) -> Floats:
        def product(visits: Floats) -> Floats:
            self._limits.check_time()
            self.work += 8 * self._arrivals.nnz
            return np.asarray(visits - self._arrivals @ visits)

        operator, inverse = (
            LinearOperator(self._arrivals.shape, action, dtype=float)
            for action in (product, self._incomplete.solve)
        )
        with np.errstate(all="ignore"):
            visits, failed = bicgstab(
                operator, given, rtol=self._accuracy, maxiter=_MOST_ITERATIONS, M=inverse
            )
        if failed or not np.isfinite(visits).all():
            raise NotConverged
        return np.asarray(visits)
