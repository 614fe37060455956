"""The choice between the two integrators for rates that do not change with time."""

from concurrent.futures import Executor

from sbmlstoch.arguments import Floats
from sbmlstoch.master.budget import Budget, Window
from sbmlstoch.master.space import StateSpace
from sbmlstoch.master.uniformization import Uniformization


class SteadyRates:
    def __init__(self, budget: Budget, pool: Executor, threads: int) -> None:
        self._uniformization = Uniformization(budget, pool, threads)

    def begin_epoch(self) -> None:
        pass

    def step(
        self, space: StateSpace, probabilities: Floats, start: float, limit: float, times: Floats
    ) -> Window:
        return self._uniformization.step(space, probabilities, start, limit, times)
