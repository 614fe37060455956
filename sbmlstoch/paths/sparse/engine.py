"""Prepares the sparse kernel for a job, and runs it."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from sbmlstoch.arguments import Integers
from sbmlstoch.native.programs import Menu, compile_each
from sbmlstoch.paths.engine import Block, Engine, Job
from sbmlstoch.paths.failures import RunFailure, error_of
from sbmlstoch.paths.sparse.kernel import CANCELLED, ENDED, Order, State, simulate_runs
from sbmlstoch.paths.sparse.network import Network, tabulated
from sbmlstoch.paths.timetable import Timetable


def sparse_maker(job: Job, timetable: Timetable) -> Callable[[Job], Engine]:
    network, expressions = tabulated(job, timetable)
    menu = compile_each(expressions, job.layout, effort=1) if expressions else None
    return functools.partial(SparseEngine, network, menu)


@dataclass(frozen=True)
class SparseEngine(Engine):
    network: Network
    menu: Menu | None
    job: Job

    @property
    def settings(self) -> Mapping[str, str | int | float]:
        return {"engine": "sparse"}

    def fill(self, block: Block, cancel: Integers) -> int:
        job, state = self.job, State.of(self.network)
        order = Order(job.seed, block.first, job.times, job.max_steps, job.foreseen, cancel)
        menu = self.menu.address if self.menu else 0
        done, status = simulate_runs(
            self.network, menu, state, order, block.values, block.stopped, block.counts
        )
        if status not in (ENDED, CANCELLED):
            time, steps = state.clock
            raise RunFailure(block.first + done, error_of(job, status, time, state.values, steps))
        return done
