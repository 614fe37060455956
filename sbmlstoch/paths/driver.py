"""Runs the tasks of ensembles on threads or on an executor, and takes their results in order.

The order is what makes a result, and the error of a failing run, the same however the work is
shared out.
"""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

import numpy as np

from sbmlstoch.paths.engine import Block, Engine
from sbmlstoch.paths.gathering import Gathering
from sbmlstoch.paths.methods import METHODS
from sbmlstoch.progress import progress

Submit = Callable[[Gathering, Engine, range], "Future[Any]"]
_WAKE_SECONDS = 0.05
_TASKS_AHEAD = 4  # for each thread
_REMOTE_TASKS_AHEAD = 512
_MOST_THREADS = 1024


def gather(
    gatherings: Sequence[Gathering],
    *,
    threads: int,
    executor: Any = None,
    seconds: float = math.inf,
) -> list[Engine]:
    """Fill the gatherings, or their leading runs if time is up. Returns the engine of each."""
    engines = [METHODS[each.job.method].prepare(each.job) for each in gatherings]
    work = list(zip(gatherings, engines, strict=True))
    if executor is not None:
        from sbmlstoch.paths.clusters import submitter

        with submitter(executor) as submit:
            _collect(_submitted(work, submit, None), _REMOTE_TASKS_AHEAD, _runs(work))
    elif not _done_at_once(work, seconds):
        threads = min(threads, _MOST_THREADS)
        with _threads(threads, seconds) as (submit, watch):
            _collect(_submitted(work, submit, threads), _TASKS_AHEAD * threads, _runs(work), watch)
    return engines


def _done_at_once(work: Sequence[tuple[Gathering, Engine]], seconds: float) -> bool:
    """Compile here, where Ctrl-C is heard, and spare a single run the start of a thread.

    An engine that is cancelled from the start works only until it first looks at the flag.
    """
    gathering, engine = work[0]
    patient = math.isinf(seconds) and engine.hears_interrupts
    job, cancelled = gathering.job, np.array([not patient], np.int64)
    if _runs(work) == 1:
        return gathering.add(gathering.compute(engine, range(1), cancelled)) == 1
    engine.fill(Block.empty(job, 0, 0, len(METHODS[job.method].counters)), cancelled)
    return False


@contextmanager
def _threads(count: int, seconds: float) -> Iterator[tuple[Submit, Callable[[], None]]]:
    cancel, deadline = np.zeros(1, np.int64), time.monotonic() + seconds
    pool = ThreadPoolExecutor(count, "sbmlstoch")

    def submit(gathering: Gathering, engine: Engine, runs: range) -> "Future[Any]":
        return pool.submit(lambda: None if cancel[0] else gathering.compute(engine, runs, cancel))

    def watch() -> None:
        cancel[0] = time.monotonic() > deadline

    try:
        yield submit, watch
    finally:
        cancel[0] = 1
        pool.shutdown(cancel_futures=True)


def _submitted(
    work: Sequence[tuple[Gathering, Engine]], submit: Submit, threads: int | None
) -> Iterator[tuple[Gathering, range, "Future[Any]"]]:
    for gathering, engine in work:
        for runs in gathering.tasks(engine.grain, threads):
            yield gathering, runs, submit(gathering, engine, runs)


def _collect(
    tasks: Iterator[tuple[Gathering, range, "Future[Any]"]],
    ahead: int,
    total: int,
    watch: Callable[[], None] = lambda: None,
) -> None:
    pending, done = deque(itertools.islice(tasks, ahead)), 0
    try:
        with progress("Simulating", total) as advance:
            while pending:
                gathering, runs, future = pending[0]
                watch()
                advance(done)
                if not wait([future], _WAKE_SECONDS).done and not future.cancelled():
                    continue
                result = future.result()
                if result is None or gathering.add(result) < len(runs):
                    return
                done += len(runs)
                pending.popleft()
                pending.extend(itertools.islice(tasks, 1))
    finally:
        for _, _, future in pending:
            future.cancel()


def _runs(work: Sequence[tuple[Gathering, Engine]]) -> int:
    return sum(gathering.job.runs for gathering, _ in work)
