"""Tasks on other processes and machines: a Dask client, or any `concurrent.futures` executor."""

import functools
import pickle
import threading
import uuid
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import contextmanager
from typing import Any

import numpy as np

from sbmlstoch.arguments import Integers
from sbmlstoch.errors import Error, described
from sbmlstoch.paths.driver import Task, Workers
from sbmlstoch.paths.engine import Engine, Job, Signals
from sbmlstoch.paths.failures import RunFailure
from sbmlstoch.paths.gathering import Gathering
from sbmlstoch.paths.methods import METHODS
from sbmlstoch.version import __version__

_CONNECT_SECONDS = 10
_REMEMBERED_CALLS, _REMEMBERED_JOBS = 256, 8  # by each worker
_preparing = threading.Lock()


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the Dask scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise Error("A scheduler needs Dask: pip install 'dask[distributed]'.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise Error(
            f"No Dask scheduler answers at {address!r} ({error}). "
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from None
    with client:
        yield client


@contextmanager
def remote_workers(executor: Any) -> Iterator[Workers]:
    """The workers of an executor, which is left running afterwards."""
    workers = _Remote(executor)
    try:
        yield workers
    except (KeyboardInterrupt, RunFailure):
        workers.halt()
        raise
    except Exception as error:
        lost = isinstance(error, BrokenExecutor | CancelledError)
        if lost or type(error).__module__.startswith("distributed"):
            raise _broken(error) from error
        raise


class _Remote:
    threads: int | None = None
    tasks_ahead = 512

    def __init__(self, executor: Any) -> None:
        is_dask = hasattr(executor, "get_executor")
        if isinstance(executor, type) or not (is_dask or hasattr(executor, "submit")):
            raise Error(
                "executor must be a Dask client or a concurrent.futures executor, "
                f"not {described(executor)}."
            )
        self._client = executor if is_dask else None
        # Not pure: Dask would hash each task, and share its future with an equal call.
        self._executor = executor.get_executor(pure=False) if is_dask else executor
        self._call_id, self._packed = uuid.uuid4().hex, functools.lru_cache(1)(pickle.dumps)

    def submit(self, task: Task) -> "Future[Any]":
        job, kind = self._packed(task.gathering.job), type(task.gathering)
        try:
            future: Future[Any] = self._executor.submit(
                _work, __version__, self._call_id, job, kind, task.runs
            )
        except RuntimeError as error:
            raise _broken(error) from error
        return future

    def runs_under_way(self) -> float:
        return 0.0

    def halt(self) -> None:
        """This reaches threads and Dask's workers. A pool of processes offers no way in."""
        _halt(self._call_id)
        if self._client is not None:
            self._client.run(_halt, self._call_id, on_error="ignore")


def _broken(error: Exception) -> Error:
    return Error(
        f"The executor could not finish the runs ({type(error).__name__}: {error}). "
        "Check that it is running and that its workers have enough memory, then try again."
    )


def _work(version: str, call_id: str, packed: bytes, kind: type[Gathering], runs: range) -> Any:
    """What a worker does for one task."""
    if version != __version__:
        raise Error(f"A worker has sbmlstoch {__version__}, not {version}. Install the same one.")
    with _preparing:
        cancel, (job, engine) = _cancel_flag(call_id), _prepared(packed)
    return kind(job, runs).compute(engine, runs, Signals(cancel))


def _halt(call_id: str) -> None:
    _cancel_flag(call_id)[0] = 1


@functools.lru_cache(_REMEMBERED_CALLS)
def _cancel_flag(call_id: str) -> Integers:
    return np.zeros(1, np.int64)


@functools.lru_cache(_REMEMBERED_JOBS)
def _prepared(packed: bytes) -> tuple[Job, Engine]:
    job: Job = pickle.loads(packed)
    return job, METHODS[job.method].prepare(job)
