"""The probability of ever reaching a condition, and the mean time that it takes."""

import math
from typing import NamedTuple

import numpy as np

from sbmlstoch.master.linear.logs import log, log_total
from sbmlstoch.master.linear.occupation import accuracy_for
from sbmlstoch.master.longrun.absorption import Absorption
from sbmlstoch.master.longrun.classes import START, Mask, Snapshot
from sbmlstoch.master.longrun.survey import Survey
from sbmlstoch.master.longrun.widening import Spreading
from sbmlstoch.model.expression import Expression


class Arrival(NamedTuple):
    ever: float
    certain: bool
    mean_if_reached: float
    exact: bool
    error: float
    """The estimate of the relative error of `ever` and of the mean."""


def arrival(survey: Survey, condition: Expression, tol: float) -> Arrival:
    """The long run of a chain in which the states of the condition absorb."""
    if survey.chain.holds(condition, survey.space.states[:1])[0]:
        return Arrival(1.0, True, 0.0, True, 0.0)
    if survey.space.outflow().any():
        survey.scout(START)
    spreading = Spreading(survey)
    while True:
        snapshot = survey.snapshot()
        reached, absorption = _reached(snapshot, condition), Absorption(snapshot, accuracy_for(tol))
        exact = not snapshot.leaks.any()
        if not reached.any():
            # The search has found no route. What is left to rule out is one that is likely.
            if survey.runaways or absorption.leak <= tol or spreading.goes_on(absorption.leak):
                return Arrival(0.0, False, math.nan, exact, 0.0)
            absorption.improve(survey, absorption.log_outflows - math.log(tol))
            continue
        log_ever = log_total(absorption.log_weights[reached])
        log_mean = absorption.log_mean_time(reached)
        lost = absorption.log_returns(reached) if survey.runaways else absorption.log_outflows
        # A path that is lost may have been one of the longest.
        longest = absorption.occupation.lifetimes.max() + math.log(2)
        log_errors = lost - log_ever + max(0.0, longest - log_mean)
        error, certain = _exp(log_total(log_errors)), bool(reached.all() and not survey.runaways)
        ever = 1.0 if certain else min(_exp(log_ever), 1.0)
        if error <= tol:
            return Arrival(ever, certain, _exp(log_mean), exact, error)
        if spreading.goes_on(error):
            return Arrival(_exp(log_ever), certain, math.inf, False, absorption.leak / ever)
        absorption.improve(survey, log_errors - math.log(tol / 2))


def _reached(snapshot: Snapshot, condition: Expression) -> Mask:
    """The classes that are states of the condition."""
    reached = np.zeros(len(snapshot.closed), bool)
    reached[snapshot.labels[snapshot.space.chain.holds(condition, snapshot.states)]] = True
    return reached


def _exp(logarithm: float) -> float:
    return math.exp(logarithm) if logarithm < log(np.finfo(float).max) else math.inf
