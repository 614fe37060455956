"""Three ways to find states worth adding to a set: a walk, a route to a goal, and a flood."""

import math
from typing import NamedTuple

import numpy as np

from sbmlstoch.arguments import Floats
from sbmlstoch.errors import LimitError
from sbmlstoch.master.longrun import moves
from sbmlstoch.master.longrun.moves import BEST, TAKEN, Costs, Detours, Search
from sbmlstoch.master.longrun.structure import touched_by_events
from sbmlstoch.master.states.space import StateSpace
from sbmlstoch.master.states.table import StateTable, Table, lengthened
from sbmlstoch.model.evaluation import evaluate
from sbmlstoch.model.expression import Expression
from sbmlstoch.native.programs import compile_all

LEGS, _STEPS_A_LEG = 16, 8_000
LONGEST_ROUTE = 3_000_000
_PATIENCE = 20_000
_TAKEN_PER_CALL = 100_000
_UNLIMITED = 2**62


class Walk(NamedTuple):
    path: Floats
    ended: bool
    """Whether it came home or to a halt before its last leg was over."""
    drifts: Floats
    """For each leg, the expected change of each variable."""
    time: float


class Explorer:
    """Looks beyond a set without changing it. It enters no state with an invalid propensity."""

    def __init__(self, space: StateSpace) -> None:
        self._space, self._width = space, len(space.chain.variables)
        self._detour_keys, self._detour_ends = (
            StateTable(self._width + 1),
            np.empty((0, self._width)),
        )
        self._wanted, self._landing = np.empty(self._width + 1), np.empty(self._width)
        self._touched = touched_by_events(space.chain).astype(float)
        self._random = np.random.default_rng(0)

    def walk(self, state: Floats, homes: StateTable) -> Walk:
        """Follow the jump chain from a state until it meets one of the `homes`."""
        self._space.limits.check_memory(2 * 8 * LEGS * _STEPS_A_LEG * self._width)
        path, draws = (
            np.empty((LEGS * _STEPS_A_LEG + 1, self._width)),
            np.empty(LEGS * _STEPS_A_LEG),
        )
        path[0], step, sums = state, 0, np.zeros((LEGS, self._width + 1))
        for leg in range(LEGS):
            end = step + _STEPS_A_LEG
            self._random.random(out=draws[step:end])
            status = moves.DETOUR
            while status == moves.DETOUR:
                rules, stretch = self._space.rules, path[: end + 1]
                status, step = moves.walk(
                    rules, self._detours, homes.arrays, stretch, step, draws, sums[leg]
                )
                self._attend(status)
            if status != moves.PAUSED:
                break
        return Walk(path[: step + 1], status != moves.PAUSED, sums[:, :-1], sums[:, -1].sum())

    def route_to(self, state: Floats, goal: Floats, weights: Floats) -> Floats:
        """States that lead from one to the nearest to `goal` that is found, by these weights."""
        metric = np.diag(weights.astype(float))[weights > 0]
        costs = Costs(np.array([goal], float), np.zeros(1), np.ones(1), metric, 0)
        return self._route(state, costs, float(np.linalg.norm(metric @ (state - goal))))

    def route_down(self, state: Floats, distance: Expression) -> Floats:
        """States that lead from one to where `distance` is 0, or as low as can be found."""
        chain = self._space.chain
        program = compile_all((distance,), chain.layout)
        unused = np.zeros((1, self._width))
        costs = Costs(unused, np.zeros(1), np.zeros(1), unused, program.address)
        first = float(evaluate(distance, chain.named(state), chain.moment.time))
        return self._route(state, costs, first if first >= 0 else math.inf)

    def flood(self, costs: Costs, least: int, most: int) -> Floats:
        """New states around the centres: all that cost under 0, but between `least` and `most`."""
        searcher = _Searcher(costs.centres, costs.offsets, self._space)
        known = self._space.graph.table
        for count, ceiling in ((least, math.inf), (most, 0.0)):
            self._run(searcher, costs, known, count, (ceiling, -math.inf, _UNLIMITED))
        search = searcher.arrays
        return search.seen.rows[search.taken[: search.tally[TAKEN]]]

    def _route(self, state: Floats, costs: Costs, first: float) -> Floats:
        searcher = _Searcher(state[None], np.array([first]), self._space)
        known = StateTable(self._width).arrays
        stops = math.inf, 0.0, _PATIENCE
        if self._run(searcher, costs, known, LONGEST_ROUTE, stops) == moves.PAUSED:
            raise LimitError(f"a route of more than {LONGEST_ROUTE:,} states")
        search = searcher.arrays
        parents, nodes = search.parents[: len(searcher)].tolist(), [int(search.tally[BEST])]
        while nodes[-1]:
            nodes.append(parents[nodes[-1]])
        return search.seen.rows[nodes[::-1]]

    def _run(
        self,
        searcher: "_Searcher",
        costs: Costs,
        known: Table,
        most: int,
        stops: tuple[float, float, int],
    ) -> int:
        while True:
            search = searcher.with_room()
            target = int(min(most, search.tally[TAKEN] + _TAKEN_PER_CALL))
            status = moves.best_first(
                self._space.rules, self._detours, search, costs, known, target, *stops
            )
            self._attend(status)
            if status in (moves.ARRIVED, moves.STUCK) or search.tally[TAKEN] >= most:
                return status

    @property
    def _detours(self) -> Detours:
        return Detours(
            self._touched, self._detour_keys.arrays, self._detour_ends, self._wanted, self._landing
        )

    def _attend(self, status: int) -> None:
        self._space.limits.check_time()
        if status == moves.DETOUR:
            key = self._wanted[None]
            [index] = self._detour_keys.add(key)
            if index >= len(self._detour_ends):
                self._detour_ends = lengthened(self._detour_ends, self._detour_keys.capacity)
            ends = self._space.chain.targets(key[:, :-1], key[:, -1].astype(np.int64))
            self._detour_ends[index] = ends[0] + 0.0


class _Searcher:
    """The arrays of one best-first search, which grow within the memory limit."""

    def __init__(self, origins: Floats, costs: Floats, space: StateSpace) -> None:
        self._seen, self._space = StateTable(origins.shape[1]), space
        indices = self._seen.add(origins)
        order = np.argsort(costs, kind="stable")  # a sorted array is a heap
        places = np.argsort(order)
        tally = np.array([len(origins), 0, order[0], 0])
        self.arrays = Search(
            self._seen.arrays, costs, indices, indices, order, places, indices, tally
        )

    def __len__(self) -> int:
        return len(self._seen)

    def with_room(self) -> Search:
        needed = len(self) + len(self._space.chain.channels) + 1
        if needed > self._seen.capacity:
            capacity = 2 * needed + 1000
            self._space.limits.check_memory(capacity * (self._seen.bytes_per_state + 48))
            self._seen.reserve(capacity)
            names = ("costs", "parents", "origins", "heap", "places", "taken")
            longer = {name: lengthened(getattr(self.arrays, name), capacity) for name in names}
            self.arrays = self.arrays._replace(seen=self._seen.arrays, **longer)
        return self.arrays
