"""Ensembles of sample paths."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from sbmlstoch.arguments import Seed, checked_seed, checked_threads, checked_times, checked_whole
from sbmlstoch.display import counted
from sbmlstoch.errors import Error, LimitError, unknown
from sbmlstoch.memory import free_memory
from sbmlstoch.model.model import Model
from sbmlstoch.paths.driver import gather
from sbmlstoch.paths.engine import MAX_STEPS, Engine, Job
from sbmlstoch.paths.failures import RunFailure
from sbmlstoch.paths.gathering import KINDS, Gathering
from sbmlstoch.paths.methods import METHODS, method_named
from sbmlstoch.process.process import JumpProcess
from sbmlstoch.process.reading import as_process
from sbmlstoch.results.ensemble import Ensemble
from sbmlstoch.results.result import recorded

_SURELY_FREE_BYTES = 2**26
_MOST_RUNS = _MOST_STEPS = 2**53


def simulate(
    process: JumpProcess | Model,
    times: ArrayLike,
    *,
    runs: int = 1000,
    seed: Seed = None,
    method: str = "direct",
    threads: int | None = None,
    executor: Any = None,
    keep: str = "paths",
    stop: str | None = None,
    step: float | None = None,
    epsilon: float | None = None,
    theta: float | None = None,
    max_steps: int = MAX_STEPS,
) -> Ensemble:
    """Simulate independent runs of a jump process.

    Args:
        process: A jump process, or a model to read with the defaults.
        times: Where to look at the runs, which start at time 0.
        runs: How many. Run 17 of 100 is run 17 of a million.
        seed: A whole number or a NumPy generator. Without one, a seed is drawn and recorded.
        method: `direct`, `first_reaction` or `next_reaction`, which are exact; or `fixed_step`,
            `tau_leap`, `midpoint`, `post_leap`, `langevin` or `weak_trapezoidal`.
        threads: By default, one for each core. They do not change the result.
        executor: A Dask client or a `concurrent.futures` executor to do the work instead.
        keep: `paths`, or `summary` for moments and histograms alone, in constant memory.
        stop: A condition such as "A == 0 || B > 100". A run keeps the state in which it first
            holds, and the result has the first-passage times.
        step: The time step of an approximate method, which otherwise chooses one.
        epsilon: The relative change that an adaptive leap may bring.
        theta: The share of the step that is the first stage of `weak_trapezoidal`.
        max_steps: The jumps or steps that one run may take before it counts as exploding.

    >>> import sbmlstoch as ss
    >>> ensemble = ss.simulate(ss.load("birth_death"), [0, 1, 20], runs=10_000, seed=1)
    >>> ensemble["M"].shape
    (10000, 3)
    >>> ensemble.mean("M").round()
    array([ 0.,  6., 10.])
    """
    (ensemble,) = ensembles(
        [as_process(process)],
        times,
        runs=runs,
        seed=seed,
        method=method,
        threads=threads,
        executor=executor,
        keep=keep,
        stop=stop,
        step=step,
        epsilon=epsilon,
        theta=theta,
        max_steps=max_steps,
    )
    return ensemble


def simulate_within(
    seconds: float, process: JumpProcess | Model, times: ArrayLike, **arguments: Any
) -> Ensemble | None:
    """As `simulate`, but only the leading runs that end in time; None if the first does not.

    The clock starts after compiling. Quick runs are a little likelier to be among the last ones.
    """
    found = ensembles([as_process(process)], times, seconds=seconds, **arguments)
    return found[0] if found else None


def ensembles(
    processes: Iterable[JumpProcess],
    times: ArrayLike,
    *,
    runs: int = 1000,
    seed: Seed = None,
    method: str = "direct",
    threads: int | None = None,
    executor: Any = None,
    keep: str = "paths",
    stop: str | None = None,
    max_steps: int = MAX_STEPS,
    seconds: float = math.inf,
    notes: Sequence[str] = ("",),
    **options: float | None,
) -> list[Ensemble]:
    """An ensemble of each process, all from the same seed. The arguments are `simulate`'s.

    The note of a process is added to the error of its failing run.
    """
    chosen = method_named(method)
    if not isinstance(keep, str) or keep not in KINDS:
        raise unknown("way to keep runs", keep, KINDS)
    if stop is not None and not isinstance(stop, str):
        raise Error(f"stop must be a condition as text, such as 'X == 0', not {stop!r}.")
    if executor is not None and threads is not None:
        raise Error("Give threads or an executor, not both: an executor has its own workers.")
    shared: dict[str, Any] = {
        "times": checked_times(times),
        "runs": checked_whole("runs", runs),
        "seed": checked_seed(seed),
        "options": chosen.checked_options(**options),
        "max_steps": min(checked_whole("max_steps", max_steps), _MOST_STEPS),
    }
    if shared["runs"] > _MOST_RUNS:
        raise LimitError(f"runs must be at most 2^53, not {runs}.")
    cores, jobs = checked_threads(threads), []
    for process in processes:
        chosen.check_supports(process, stops=stop is not None)
        condition = None if stop is None else process.condition(stop)
        jobs.append(Job(process=process, method=method, stop=condition, **shared))
    gatherings = _gatherings(jobs, keep)
    try:
        engines = gather(gatherings, threads=cores, executor=executor, seconds=seconds)
    except RunFailure as failure:
        finished = sum(getattr(each.sample(), "runs", 0) == each.job.runs for each in gatherings)
        raise type(failure.error)(f"{failure.error}{notes[finished]}") from None
    found = (_ensemble(*each, keep, stop) for each in zip(gatherings, engines, strict=True))
    return [ensemble for ensemble in found if ensemble is not None]


def _gatherings(jobs: Sequence[Job], keep: str) -> list[Gathering]:
    """Room for the results, or an early refusal."""
    job = jobs[0]
    if keep == "paths":
        numbers = job.runs * (len(job.times) * len(job.varying) + 2)
        advice = "Pass keep='summary' (--keep summary), or ask for fewer runs or times."
    else:
        numbers = 64 * len(job.times) * len(job.process.observables)
        advice = "Ask for fewer times."
    needed = 8 * numbers * len(jobs)
    try:
        if needed < _SURELY_FREE_BYTES or needed < free_memory():
            return [KINDS[keep](job, range(job.runs)) for job in jobs]
    except MemoryError:
        pass
    raise LimitError(
        f"{job.process.label}: {counted(job.runs * len(jobs), 'run')} at "
        f"{counted(len(job.times), 'time')} need {needed / 1e9:,.1f} GB, which is more memory "
        f"than is free. {advice}"
    )


def _ensemble(gathering: Gathering, engine: Engine, keep: str, stop: str | None) -> Ensemble | None:
    job, sample = gathering.job, gathering.sample()
    if sample is None:
        return None
    method = METHODS[job.method]
    work = dict(zip(method.counters, sample.work.tolist(), strict=True))
    method.warn_of(job.process, work)
    settings = recorded(
        model=job.process.model.id,
        method=job.method,
        runs=sample.runs,
        seed=job.seed,
        keep=keep,
        stop=stop,
        molecules_per_unit=job.process.molecules_per_unit,
        **{**job.options, **engine.settings},
    )
    return Ensemble(job.process, job.times, settings, work, sample)
