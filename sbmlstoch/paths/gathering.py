"""How the runs of a job are cut into tasks, and their results put together again."""

import math
from collections.abc import Iterator
from typing import Any, Protocol

from sbmlstoch.arguments import Integers
from sbmlstoch.paths.engine import Block, Engine, Job
from sbmlstoch.paths.methods import METHODS
from sbmlstoch.results.samples import Paths, Summary

_PIECE_BYTES = 2**23


class Gathering(Protocol):
    """Collects the results of one job's tasks, which must arrive in the order of their runs."""

    job: Job

    def tasks(self, grain: int, threads: int | None) -> Iterator[range]:
        """The runs of each task, for an engine that likes multiples of `grain`."""

    def compute(self, engine: Engine, runs: range, cancel: Integers) -> Any:
        """The result of a task, as far as it got. Threads call this at once."""

    def add(self, result: Any) -> int:
        """Take in the result of the next task, and return its number of runs."""

    def sample(self) -> Paths | Summary | None:
        """What was gathered; None without any run."""


class AllPaths:
    """Threads write straight into the arrays of the result."""

    def __init__(self, job: Job, runs: range) -> None:
        self.job, self._runs, self._done = job, runs, 0
        self._block = _empty_block(job, runs)

    def tasks(self, grain: int, threads: int | None) -> Iterator[range]:
        if threads is None:
            yield from _even_tasks(self._runs, grain)
            return
        # Long tasks keep an engine's lanes full, and shorter ones let the threads end together.
        longest, left = 4 * _task_size(len(self._runs), grain), self._runs
        least = min(4 * grain, math.ceil(len(left) / threads))
        while left:
            size = min(longest, max(least, math.ceil(len(left) / threads)))
            yield left[:size]
            left = left[size:]

    def compute(self, engine: Engine, runs: range, cancel: Integers) -> Block:
        start = runs.start - self._runs.start
        block = self._block.part(start, start + len(runs))
        return block.part(0, engine.fill(block, cancel))

    def add(self, result: Block) -> int:
        if result.values.base is not self._block.values:
            room = self._block.part(self._done, self._done + len(result))
            room.values[:], room.stopped[:] = result.values, result.stopped
            room.counts[:] = result.counts
        self._done += len(result)
        return len(result)

    def sample(self) -> Paths | None:
        return _paths(self.job, self._block.part(0, self._done)) if self._done else None


class Summaries:
    """The tasks depend on the job alone, so that sums are rounded alike wherever they are made."""

    def __init__(self, job: Job, runs: range) -> None:
        self.job, self._runs = job, runs
        self._summary: Summary | None = None

    def tasks(self, grain: int, threads: int | None) -> Iterator[range]:
        return _even_tasks(self._runs, grain)

    def compute(self, engine: Engine, runs: range, cancel: Integers) -> Summary | None:
        own = Summaries(self.job, runs)
        variables = len(self.job.varying) + len(self.job.process.observables)
        size = max(1, _PIECE_BYTES // (8 * len(self.job.times) * max(1, variables)))
        for start in range(0, len(runs), size):
            block = _empty_block(self.job, runs[start : start + size])
            if done := engine.fill(block, cancel):
                own.add(_paths(self.job, block.part(0, done)).summary())
            if cancel[0]:
                break
        return own.sample()

    def add(self, result: Summary | None) -> int:
        if result is None:
            return 0
        self._summary = result if self._summary is None else self._summary.merged(result)
        return result.runs

    def sample(self) -> Summary | None:
        return self._summary


KINDS: dict[str, type[AllPaths | Summaries]] = {"paths": AllPaths, "summary": Summaries}


def _task_size(runs: int, grain: int) -> int:
    """Both the tasks and their number grow with the root of the runs."""
    return grain * math.ceil(math.sqrt(runs / grain) / 2)


def _even_tasks(runs: range, grain: int) -> Iterator[range]:
    size = _task_size(len(runs), grain)
    return (runs[start : start + size] for start in range(0, len(runs), size))


def _empty_block(job: Job, runs: range) -> Block:
    return Block.empty(job, runs.start, len(runs), len(METHODS[job.method].counters))


def _paths(job: Job, block: Block) -> Paths:
    work = block.counts.sum(axis=0)
    return Paths(job.process, job.times, job.varying, block.values, block.stopped, work)
