"""Tasks on other processes and machines: a Dask client, or any `concurrent.futures` executor."""

import functools
import pickle
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import contextmanager
from typing import Any

import numpy as np

from sbmlstoch.errors import Error
from sbmlstoch.paths.driver import Submit
from sbmlstoch.paths.engine import Engine, Job
from sbmlstoch.paths.gathering import Gathering
from sbmlstoch.paths.methods import METHODS
from sbmlstoch.version import __version__

_CONNECT_SECONDS = 10
_preparing = threading.Lock()


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the Dask scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise Error("A scheduler needs Dask: pip install 'sbmlstoch[cluster]'.") from None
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
def submitter(executor: Any) -> Iterator[Submit]:
    """Yield a function that sends a task to the executor, which is left running afterwards."""
    if hasattr(executor, "get_executor"):
        # Not pure: Dask would hash each task, and share its future with an equal call.
        executor = executor.get_executor(pure=False)
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise Error(
            f"executor must be a Dask client or a concurrent.futures executor, not {executor!r}."
        )
    packed = functools.lru_cache(1)(pickle.dumps)

    def submit(gathering: Gathering, engine: Engine, runs: range) -> "Future[Any]":
        task = __version__, packed(gathering.job), type(gathering), runs
        try:
            future: Future[Any] = executor.submit(_work, *task)
        except RuntimeError as error:
            raise _broken(error) from error
        return future

    try:
        yield submit
    except Exception as error:
        lost = isinstance(error, BrokenExecutor | CancelledError)
        if lost or type(error).__module__.startswith("distributed"):
            raise _broken(error) from error
        raise


def _broken(error: Exception) -> Error:
    return Error(
        f"The executor could not finish the runs ({type(error).__name__}: {error}). "
        "Check that it is running and that its workers have enough memory, then try again."
    )


def _work(version: str, packed: bytes, kind: Any, runs: range) -> Any:
    """What a worker does for one task."""
    if version != __version__:
        raise Error(f"A worker has sbmlstoch {__version__}, not {version}. Install the same one.")
    with _preparing:
        job, engine = _prepared(packed)
    return kind(job, runs).compute(engine, runs, np.zeros(1, np.int64))


@functools.lru_cache(8)
def _prepared(packed: bytes) -> tuple[Job, Engine]:
    job: Job = pickle.loads(packed)
    return job, METHODS[job.method].prepare(job)
