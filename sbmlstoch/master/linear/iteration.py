"""BiCGSTAB with an incomplete factorisation, for sets whose complete factors are too large.

Each round solves for a relative correction, so that small entries converge like large ones.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sbmlstoch.arguments import Floats, Integers
from sbmlstoch.native.kernels import kernel, lean

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ROUNDS, _STEPS_A_ROUND = 12, 600
_ROUND_OFF, _ROUGH = 1e-15, 0.01
_NEGLIGIBLE = 1e-280


class NotConverged(Exception):
    """The chain is too stiff or too metastable for an iteration."""


class _Matrix(NamedTuple):
    pointers: Integers
    columns: Integers
    chances: Floats


class Iteration:
    """Solves with I - jumps, as `Elimination` does. The states should be sorted by their counts."""

    def __init__(
        self, jumps: "csr_array", exits: Floats, accuracy: float, check: Callable[[], None]
    ) -> None:
        self._right, self._left = _System(jumps, check), _System(jumps.T.tocsr(), check)
        self._exits, self._accuracy = exits, accuracy
        self._lifetimes = self._right.solve(np.ones(len(exits)), lambda x: _ROUGH / x.max())

    def solve(self, logs: Floats, *, left: bool) -> Floats:
        """From log b to log x: on the left to the accuracy asked for, on the right to 1%."""
        if np.isneginf(logs).all():
            return logs
        given = np.exp(logs - logs.max())
        if left:
            solution = self._left.solve(given, self._allowed_residual)
            solution *= given.sum() / (solution @ self._exits)  # all that enters must leave
        else:
            solution = self._right.solve(given, lambda x: _ROUGH / self._lifetimes.max())
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(solution) + logs.max())

    def _allowed_residual(self, visits: Floats) -> float:
        """A residual misplaces probability for as many jumps as the lifetimes of states differ."""
        mean = np.average(self._lifetimes, weights=visits)
        spread = np.average(np.abs(self._lifetimes - mean), weights=visits)
        return float(self._accuracy / (1 + spread))


class _System:
    """x = b + matrix x."""

    def __init__(self, matrix: "csr_array", check: Callable[[], None]) -> None:
        matrix.sort_indices()
        self._matrix, self._check = matrix, check
        self._arrays = _Matrix(
            matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
        )
        self._pivots = _incomplete_pivots(self._arrays)

    def solve(self, given: Floats, allowed: Callable[[Floats], float]) -> Floats:
        """Iterate until each residual, relative to its entry, is what the solution `allowed`."""
        solution = self._swept(given, np.zeros_like(given))
        scale = np.full_like(given, solution.max())
        for _ in range(_ROUNDS):
            residual = given + self._matrix @ solution - solution
            worst = np.max(np.abs(residual) / np.maximum(solution, _NEGLIGIBLE))
            if (goal := allowed(solution)) < _ROUND_OFF or not math.isfinite(worst):
                break
            if worst <= goal:
                return solution
            reduction = min(max(0.1 * goal / worst, 1e-7), 1e-2)
            solution = solution + scale * self._correction(residual / scale, scale, reduction)
            # What is left of a cancellation is noise; sweeps fill those entries from the others.
            solution = self._swept(given, np.where(solution > 1e-6 * scale, solution, 0.0))
            scale = np.maximum(solution, _NEGLIGIBLE)
        raise NotConverged

    def _correction(self, residual: Floats, scale: Floats, reduction: float) -> Floats:
        from scipy.sparse.linalg import LinearOperator, bicgstab

        def product(vector: Floats) -> Floats:
            self._check()
            return np.asarray(vector - self._matrix @ (scale * vector) / scale)

        def precondition(vector: Floats) -> Floats:
            _incomplete_solve(self._arrays, self._pivots, solved := scale * vector)
            return solved / scale

        operator, inverse = (
            LinearOperator(self._matrix.shape, action, dtype=float)
            for action in (product, precondition)
        )
        size = np.abs(residual).max()
        with np.errstate(all="ignore"):
            correction, _ = bicgstab(
                operator, residual / size, rtol=reduction, maxiter=_STEPS_A_ROUND, M=inverse
            )
        return np.asarray(size * correction)

    def _swept(self, given: Floats, solution: Floats) -> Floats:
        """Gauss-Seidel sweeps, which only add, until they reach no further entry."""
        reached = -1
        while reached < (reached := int(np.count_nonzero(solution))):
            self._check()
            _sweep(self._arrays, given, solution)
        return solution


@kernel
def _incomplete_pivots(matrix: _Matrix) -> Floats:
    """D in (D - L) D^-1 (D - U), so that this product has the diagonal of I - L - U."""
    pointers, columns, chances = matrix
    pivots = np.ones(len(pointers) - 1)
    for row in range(len(pivots)):
        for entry in range(pointers[row], pointers[row + 1]):
            earlier = columns[entry]
            if earlier < row:
                for back in range(pointers[earlier], pointers[earlier + 1]):
                    if columns[back] == row:
                        pivots[row] -= chances[entry] * chances[back] / pivots[earlier]
    return pivots


@lean
def _incomplete_solve(matrix: _Matrix, pivots: Floats, vector: Floats) -> None:
    pointers, columns, chances = matrix
    for row in range(len(vector)):
        total, entry = vector[row], pointers[row]
        while entry < pointers[row + 1] and columns[entry] < row:
            total += chances[entry] * vector[columns[entry]]
            entry += 1
        vector[row] = total / pivots[row]
    for row in range(len(vector) - 1, -1, -1):
        total, entry = 0.0, pointers[row + 1] - 1
        while entry >= pointers[row] and columns[entry] > row:
            total += chances[entry] * vector[columns[entry]]
            entry -= 1
        vector[row] += total / pivots[row]


@lean
def _sweep(matrix: _Matrix, given: Floats, solution: Floats) -> None:
    pointers, columns, chances = matrix
    for step in range(2 * len(solution)):
        row = min(step, 2 * len(solution) - 1 - step)
        total = given[row]
        for entry in range(pointers[row], pointers[row + 1]):
            total += chances[entry] * solution[columns[entry]]
        solution[row] = total
