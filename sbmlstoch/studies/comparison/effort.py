"""Ensembles fitted to a time budget, so that a comparison answers on any model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sbmlstoch.arguments import Floats
from sbmlstoch.errors import LimitError
from sbmlstoch.model.evaluation import evaluator
from sbmlstoch.native.kernels import working_time
from sbmlstoch.paths.simulate import simulate, simulate_within
from sbmlstoch.process.process import JumpProcess
from sbmlstoch.results.ensemble import Ensemble
from sbmlstoch.results.time_course import TimeCourse

USUAL_RUNS = 10_000

_WANTED_RUNS, _FEWEST_RUNS = 200, 10
_PILOT_JUMPS, _PILOT_SHARE = 2e4, 0.05
_MOST_STORED_VALUES = 5e7
_SHORTENING = 10


@dataclass(frozen=True)
class Timed:
    ensemble: Ensemble
    seconds: float


def timed_ensemble(
    process: JumpProcess, times: Floats, runs: int | None, seconds: float, **arguments: Any
) -> Timed | None:
    """All of `runs`; or, for None, as many as end in `seconds`, unless those are too few."""
    # Compile first, so that the time is the method's own.
    simulate(process, [0], runs=USUAL_RUNS if runs is None else min(runs, 64), **arguments)
    start = working_time()
    if runs is not None:
        return Timed(simulate(process, times, runs=runs, **arguments), working_time() - start)
    room = _MOST_STORED_VALUES / (len(times) * max(1, len(process.observables)))
    most = int(np.clip(room, _WANTED_RUNS, USUAL_RUNS))
    ensemble = simulate_within(seconds, process, times, runs=most, **arguments)
    if ensemble is None or ensemble.runs < _FEWEST_RUNS:
        return None
    return Timed(ensemble, working_time() - start)


def affordable_ensemble(
    process: JumpProcess, times: Floats, ode: TimeCourse | None, seconds: float, **arguments: Any
) -> Timed:
    """An exact ensemble within about `seconds`, which ends early if it must."""
    jumps = _expected_jumps(process, times, ode)
    allowed = jumps[-1]
    if allowed > _PILOT_JUMPS:
        pilot = [0, _time_of(_PILOT_JUMPS, jumps, times)]
        timed = timed_ensemble(process, np.array(pilot), None, _PILOT_SHARE * seconds, **arguments)
        runs_in_time = timed.ensemble.runs * seconds / timed.seconds if timed else _FEWEST_RUNS
        allowed = min(allowed, _PILOT_JUMPS * runs_in_time / _WANTED_RUNS)
    horizon = times[-1] if allowed == jumps[-1] else _time_of(allowed, jumps, times)
    # The ODE can be far off, as where runs take a path that it does not.
    for share in (1 - _PILOT_SHARE, 0.3, 0.3):
        if timed := timed_ensemble(
            process, _until(horizon, times), None, share * seconds, **arguments
        ):
            return timed
        horizon /= _SHORTENING
    raise LimitError(
        f"{process.label}: not even {_FEWEST_RUNS} short exact runs ended within {seconds:.3g} s. "
        "Choose a smaller molecules_per_unit (--molecules-per-unit) or an earlier time, or give "
        "runs (--runs) to wait for them."
    )


def _expected_jumps(process: JumpProcess, times: Floats, ode: TimeCourse | None) -> Floats:
    """The jumps of one run up to each time, going by the ODE or else by the start."""
    state: dict[str, Any] = dict(process.initial)
    if ode is not None and len(ode.times) == len(times):
        state |= {id: np.maximum(ode[id], 0) for id in process.species}
    rate_of = evaluator(state, times)
    rates = np.zeros(len(times))
    for channel in process.channels:
        rates += np.abs(np.nan_to_num(rate_of(channel.limit), posinf=0, neginf=0))
    rates = (rates + np.concatenate([rates[:1], rates[:-1]])) / 2
    return np.cumsum(rates * np.diff(times, prepend=0))


def _time_of(allowed: float, jumps: Floats, times: Floats) -> float:
    return float(np.interp(allowed, [0, *jumps], [0, *times]))


def _until(horizon: float, times: Floats) -> Floats:
    """The times up to the horizon; where that leaves hardly any, a finer grid."""
    kept = times[times <= horizon]
    if len(kept) >= min(len(times), 5):
        return kept
    return np.union1d(kept, np.linspace(0, float(f"{horizon:.1g}"), 21))
