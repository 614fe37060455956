"""One path, with everything that happens on it."""

from collections.abc import Sequence
from importlib import import_module

import numpy as np

from sbmlstoch.arguments import Floats, Seed, checked_positive, checked_seed, checked_whole
from sbmlstoch.errors import LimitError
from sbmlstoch.model.model import Model
from sbmlstoch.paths.engine import MAX_STEPS, Block, Job
from sbmlstoch.paths.failures import RunFailure
from sbmlstoch.paths.general.engine import GeneralEngine
from sbmlstoch.paths.general.path import CAUSE, END, OTHER_CAUSES, START, STATE, STOP, WHEN
from sbmlstoch.paths.methods import method_named
from sbmlstoch.process.process import JumpProcess
from sbmlstoch.process.reading import as_process
from sbmlstoch.progress import progress
from sbmlstoch.results.result import Settings, recorded
from sbmlstoch.results.trace import Trace

_MOST_BYTES = 2**29


def trace(
    process: JumpProcess | Model,
    time: float,
    *,
    seed: Seed = None,
    method: str = "direct",
    stop: str | None = None,
    step: float | None = None,
    epsilon: float | None = None,
    theta: float | None = None,
    max_steps: int = MAX_STEPS,
) -> Trace:
    """Simulate one path from time 0, and record each jump, leap and event on it.

    Args:
        process: A jump process, or a model to read with the defaults.
        time: Where the path ends.
        seed, method, stop, step, epsilon, theta, max_steps: As for `simulate`. The path is run 0
            of `simulate` with the same seed, except under `direct`, for which `simulate` has
            faster engines that draw paths of their own.

    A record of over 0.5 GB is a `LimitError`, whose `partial` is the trace so far.

    >>> import sbmlstoch as ss
    >>> path = ss.trace(ss.load("enzyme"), 1000, seed=1, stop="P == 3")
    >>> print(path.causes[0], path.causes[-1], path["P"][-1])
    start stop 3.0
    """
    process, chosen = as_process(process), method_named(method)
    chosen.check_supports(process, stops=stop is not None)
    job = Job(
        process=process,
        times=np.array([checked_positive("time", time)]),
        seed=checked_seed(seed),
        method=method,
        options=chosen.checked_options(step=step, epsilon=epsilon, theta=theta),
        stop=None if stop is None else process.condition(stop),
        max_steps=checked_whole("max_steps", max_steps),
        runs=1,
    )
    engine = import_module(f"sbmlstoch.paths.{method}").prepare(job)
    settings = recorded(
        model=process.model.id,
        method=method,
        seed=job.seed,
        stop=stop,
        molecules_per_unit=process.molecules_per_unit,
        **engine.settings,
    )
    block = Block.empty(job, 0, 1, len(chosen.counters))
    try:
        pieces = _journal(job, engine, block, settings)
    except RunFailure as failure:
        raise failure.error from None
    chosen.warn_of(process, dict(zip(chosen.counters, block.counts[0].tolist(), strict=True)))
    ending = (block.stopped[0], STOP) if block.stopped[0] < np.inf else (job.times[0], END)
    return _trace(job, settings, [*pieces, np.array([[*ending, *block.values[0, 0]]])])


def _journal(job: Job, engine: GeneralEngine, block: Block, settings: Settings) -> list[Floats]:
    pieces: list[Floats] = []
    size = 0
    with progress("Tracing", job.times[0]) as advance:
        for piece in engine.journal(block):
            if piece is None:
                pieces, size = [], 0
            elif len(piece):
                pieces.append(piece)
                size += piece.nbytes
                advance(piece[-1, WHEN])
            if size > _MOST_BYTES:
                partial = _trace(job, settings, pieces)
                raise LimitError(
                    f"{job.process.label}: the trace has {len(partial):,} entries at time "
                    f"{partial.times[-1]:g} of {job.times[0]:g}, and takes over "
                    f"{_MOST_BYTES / 2**30:g} GB. Trace a shorter time, or use simulate.",
                    partial,
                )
    return pieces


def _trace(job: Job, settings: Settings, pieces: Sequence[Floats]) -> Trace:
    rows = np.concatenate([[[0.0, START, *job.initial[: len(job.varying)]]], *pieces])
    names = np.array([*(channel.id for channel in job.process.channels), *OTHER_CAUSES], object)
    stored = dict(zip(job.varying, rows[:, STATE:].T, strict=True))
    return Trace(job.process, rows[:, WHEN], names[rows[:, CAUSE].astype(int)], settings, stored)
