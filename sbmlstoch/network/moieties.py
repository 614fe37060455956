"""A basis of conservation laws as a biologist would write it: non-negative, and short.

The non-negative laws form a cone, which can have exponentially many extreme rays. A basis needs
only one for each dimension. Each is a vertex of a linear program, and is then recomputed exactly.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, Generic, NamedTuple

import networkx as nx
import numpy as np

from sbmlstoch.arguments import Floats
from sbmlstoch.network.algebra import Key, Rational, combination, conserved_sums, primitive

_ZERO = 1e-9
_MOST_WORK = 3_000_000
"""The matrix entries, over all linear programs, after which signed laws are left as they are."""
_WORK_OF_A_CALL = 3_000


class Moieties(NamedTuple, Generic[Key]):
    laws: list[dict[Key, int]]
    bounded: set[Key]
    """The species that are in some non-negative law."""


def moieties(
    changes: Iterable[Mapping[Key, Rational]], basis: Mapping[Key, dict[Key, int]]
) -> Moieties[Key]:
    """Improve the `conserved_sums` of these changes. No law's support holds another law.

    >>> changes = [{"A": -1, "B": -1, "C": 1, "D": 1}]
    >>> found = moieties(changes, conserved_sums(changes, "ABCD"))
    >>> sorted("+".join(sorted(law)) for law in found.laws), len(found.bounded)
    (['A+C', 'A+D', 'B+C'], 4)
    """
    changes = list(changes)
    search = _Search(changes)
    laws: list[dict[Key, int]] = []
    bounded: set[Key] = set()
    for group in _groups(basis):
        species = list(dict.fromkeys(key for law in group.values() for key in law))
        if any(map(_is_signed, group.values())):
            species = search.bounded(species)
            search.improve(group, species)
        laws += group.values()
        bounded.update(species)
    return Moieties(laws, bounded)


def _is_signed(law: Mapping[Key, int]) -> bool:
    return min(law.values()) < 0


def _groups(basis: Mapping[Key, dict[Key, int]]) -> Iterator[dict[Key, dict[Key, int]]]:
    """The laws in groups that share no species."""
    joined = nx.utils.UnionFind()
    for law in basis.values():
        joined.union(*law)
    groups: dict[Hashable, dict[Key, dict[Key, int]]] = defaultdict(dict)
    for own, law in basis.items():
        groups[joined[own]][own] = law
    yield from groups.values()


class _Search(Generic[Key]):
    def __init__(self, changes: list[Mapping[Key, Rational]]) -> None:
        self.changes = changes
        self.holders: dict[Key, list[int]] = defaultdict(list)
        for index, change in enumerate(changes):
            for key in change:
                self.holders[key].append(index)
        self.work = 0

    def bounded(self, species: list[Key]) -> list[Key]:
        """Those of the species that a non-negative law within them covers."""
        from scipy import sparse

        species = self._without_one_sided(species)
        sums = conserved_sums(self._within(species), species)
        if len(sums) < 2 or not any(map(_is_signed, sums.values())):
            covered = {key for law in sums.values() if not _is_signed(law) for key in law}
            return [key for key in species if key in covered]
        # A weight is a share of at most 1 plus a rest. The most shares cover the most species.
        matrix, size = self._matrix(species), len(species)
        bounds = [(0, 1)] * size + [(0, None)] * size
        best = _minimum(np.repeat([-1, 0], size), sparse.hstack([matrix, matrix]), 0, bounds)
        return [key for i, key in enumerate(species) if best is not None and best[i] > 0.5]

    def improve(self, group: dict[Key, dict[Key, int]], species: list[Key]) -> None:
        """Exchange signed laws for non-negative ones within these species.

        A law may replace another if it has a part along it. `parts[own]` measures that part, from
        the weights of the species that the laws were first listed under.
        """
        matrix, inside = self._matrix(species), set(species)
        parts = {own: {own: 1} for own, law in group.items() if _is_signed(law) and own in inside}
        while parts and self.work < _MOST_WORK:
            own, part = parts.popitem()
            law = self._shortest(matrix, species, part)
            if law is None:
                continue
            group[own] = law
            for other, measure in parts.items():
                if overlap := _dot(measure, law):
                    terms = [(_dot(part, law), measure), (-overlap, part)]
                    parts[other] = primitive(combination(terms))

    def _shortest(
        self, matrix: Any, species: list[Key], part: Mapping[Key, int]
    ) -> dict[Key, int] | None:
        """The non-negative law of least weight on which `part` is not 0."""
        from scipy import sparse

        largest = max(map(abs, part.values()))
        system = sparse.vstack([matrix, [[part.get(key, 0) / largest for key in species]]])
        for sign in {1 if weight > 0 else -1 for weight in part.values()}:
            self.work += system.nnz + _WORK_OF_A_CALL
            weights = _minimum(np.ones(len(species)), system, sign, (0, None))
            if weights is not None:
                support = [key for key, w in zip(species, weights, strict=True) if w > _ZERO]
                for law in conserved_sums(self._within(support), support).values():
                    if not _is_signed(law) and _dot(part, law):
                        return law
        return None

    def _without_one_sided(self, species: list[Key]) -> list[Key]:
        """What a reaction only makes, or only uses, has no weight in a non-negative law."""
        kept = dict.fromkeys(species)
        waiting = [index for key in species for index in self.holders[key]]
        while waiting:
            change = {key: n for key, n in self.changes[waiting.pop()].items() if key in kept}
            if len({n > 0 for n in change.values()}) == 1:
                for key in change:
                    del kept[key]
                    waiting += self.holders[key]
        return list(kept)

    def _within(self, species: list[Key]) -> list[dict[Key, Rational]]:
        inside = set(species)
        touched = sorted({index for key in species for index in self.holders[key]})
        return [{k: n for k, n in self.changes[i].items() if k in inside} for i in touched]

    def _matrix(self, species: list[Key]) -> Any:
        from scipy import sparse

        changes, columns = self._within(species), {key: i for i, key in enumerate(species)}
        matrix = sparse.dok_array((len(changes), len(species)))
        for row, change in enumerate(changes):
            largest = max(map(abs, change.values()))
            for key, number in change.items():
                matrix[row, columns[key]] = number / largest
        return matrix.tocsr()


def _dot(first: Mapping[Key, int], second: Mapping[Key, int]) -> int:
    return sum(weight * second.get(key, 0) for key, weight in first.items())


def _minimum(costs: Any, system: Any, last: float, bounds: Any) -> Floats | None:
    """The cheapest vertex at which each row of the system gives 0, and the last gives `last`."""
    from scipy.optimize import linprog

    goal = np.zeros(system.shape[0])
    goal[-1] = last
    solution = linprog(costs, A_eq=system, b_eq=goal, bounds=bounds, method="highs-ds")
    return np.asarray(solution.x) if solution.success else None
