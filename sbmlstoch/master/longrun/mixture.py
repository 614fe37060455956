"""The limit of a chain's distribution: the laws of its classes, mixed by their weights."""

import math
from collections.abc import Sequence

import numpy as np

from sbmlstoch.arguments import Floats
from sbmlstoch.errors import Error, LimitError, listing
from sbmlstoch.master.longrun.absorption import Absorption, log_excess_despite_escape
from sbmlstoch.master.longrun.classes import NO_CLASS, Snapshot
from sbmlstoch.master.longrun.laws import TruncatedLaw, closed_laws
from sbmlstoch.master.longrun.occupation import log_total
from sbmlstoch.master.longrun.survey import Survey

_FINEST_ITERATION = 1e-11
_MODEST_GROWTH = 60_000
"""The states to spend on a question whose answer changes little."""
_ESCAPE_DIGITS = 1e-4
_SPREADING_ROUNDS, _SPREADING_STATES = 4, 150_000
_UNRESOLVED = 0.01


class NoStationaryLaw(Error):
    """Probability escapes to infinity, or spreads for ever."""


class Mixture:
    """The limit as far as one set of states shows it. `logs` holds the log of each probability."""

    def __init__(
        self,
        snapshot: Snapshot,
        roots: Sequence[int],
        log_weights: Floats,
        accuracy: float,
        logarithmic: bool = False,
    ) -> None:
        self.snapshot, self.labels = snapshot, snapshot.labels.copy()
        kept = np.where(snapshot.escaping, -math.inf, log_weights)
        self.log_weights = kept - log_total(kept)
        closed = np.flatnonzero(snapshot.closed & ~snapshot.escaping)
        self.logs, self.iterative = closed_laws(snapshot, closed, accuracy, logarithmic)
        self.logs += self.log_weights[self.labels]
        root_of = {int(snapshot.labels[root]): root for root in roots}
        self.truncated = {
            label: TruncatedLaw(snapshot, root_of[label], accuracy, logarithmic)
            for label in np.flatnonzero(~snapshot.closed).tolist()
        }
        for label, law in self.truncated.items():
            self.labels[law.logs > -math.inf] = label
            self.logs = np.logaddexp(self.logs, law.logs + self.log_weights[label])
            self.iterative |= law.iterative


class Settling:
    """Grows the set of a survey until the mixture on it is within a tolerance."""

    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        self.mixture: Mixture | None = None
        """The latest one, also after a limit was met."""
        self.error = math.inf
        """The estimate of its error in the 1-norm."""
        self.unresolved = 0.0
        """The probability that was taken to end in the only class, with no drift to show it."""
        self._grown, self._start_scouted, self._one_fate = 0, False, False
        self._history: list[float] = []

    def settle(self, tol: float, logarithmic: bool = False) -> Mixture:
        accuracy = max(tol / 10, _FINEST_ITERATION)
        while True:
            self._survey.space.limits.check_time()
            snapshot = self._survey.snapshot()
            if (divided := self._divide(snapshot, tol, accuracy)) is None:
                continue
            log_weights, lost = divided
            self.mixture = None  # its factors would double the memory
            self.mixture = Mixture(snapshot, self._survey.roots, log_weights, accuracy, logarithmic)
            if not self._improve(self.mixture, tol, lost):
                return self.mixture
            self._check_spreading(snapshot)

    def _divide(
        self, snapshot: Snapshot, tol: float, accuracy: float
    ) -> tuple[Floats, float] | None:
        """The logs of the classes' weights, and what they miss; or None after growing the set."""
        survey, single = self._survey, len(snapshot.closed) == 1 and not snapshot.escaping.any()
        if single and (self._one_fate or not snapshot.leaks[snapshot.transient].any()):
            return np.zeros(1), self.unresolved
        absorption = Absorption(snapshot, accuracy)
        lost = math.exp(
            log_total(np.append(absorption.log_weights[snapshot.escaping], absorption.log_leak))
        )
        if lost <= tol / 4:
            return absorption.log_weights, 2 * lost
        spent = self._grown > _MODEST_GROWTH
        if (spent or survey.runaways) and not self._start_scouted:
            self._start_scouted = True
            survey.scout(0)
            return None
        if single and spent and (survey.confined or lost < _UNRESOLVED):
            self._one_fate, self.unresolved = True, 0.0 if survey.confined else lost
            return np.zeros(1), self.unresolved
        log_excess = absorption.log_outflows - math.log(tol / 8)
        if survey.runaways:
            log_excess = self._weigh_escape(absorption, lost, spent)
        try:
            absorption.improve(survey, log_excess)
        except LimitError:
            if survey.runaways:
                raise self._escape(snapshot, None) from None
            raise
        self._grown += len(survey.space) - len(snapshot.states)
        return None

    def _weigh_escape(self, absorption: Absorption, lost: float, spent: bool) -> Floats:
        """Raise as soon as it is clear that too much escapes, and else say where to grow."""
        snapshot = absorption.snapshot
        if snapshot.escaping.all():
            raise self._escape(snapshot, None)
        staying = math.exp(log_total(absorption.log_weights[~snapshot.escaping]))
        relative = _ESCAPE_DIGITS * min(1.0, lost / max(staying, 1e-300))
        log_excess = log_excess_despite_escape(absorption, ~snapshot.escaping, relative)
        if staying and log_total(log_excess) <= 0:
            raise self._escape(snapshot, (lost, staying))
        if spent or not staying:
            raise self._escape(snapshot, None)
        return log_excess

    def _escape(self, snapshot: Snapshot, chances: tuple[float, float] | None) -> NoStationaryLaw:
        growing = listing(self._survey.diverging)
        verb = "grows" if len(self._survey.diverging) == 1 else "grow"
        problem = f"{growing} {verb} without bound"
        if not snapshot.escaping.all():
            staying = (snapshot.labels != NO_CLASS) & ~snapshot.escaping[snapshot.labels]
            example = snapshot.describe(int(staying.argmax()))
            some, rest = "Some probability", "the rest"
            if chances:
                some, rest = f"A probability of {chances[0]:.4g}", f"the other {chances[1]:.4g}"
            problem = (
                f"mass escapes. {some} goes where {problem}, and {rest} settles, as at {example}"
            )
        return self._no_law(f"has no stationary law: {problem}")

    def _no_law(self, finding: str) -> NoStationaryLaw:
        return NoStationaryLaw(
            f"{self._survey.chain.process.label} {finding}. Use solve_cme for the distribution at "
            "a given time, or first_passage for the chance of reaching a state."
        )

    def _improve(self, mixture: Mixture, tol: float, lost: float) -> bool:
        """Grow the set where the laws of its classes need it, and say whether any did."""
        survey = self._survey
        errors = {label: law.log_errors(survey) for label, law in mixture.truncated.items()}
        weights = np.exp(mixture.log_weights)
        self.error = lost + sum(
            weights[label] * math.exp(min(log_total(logs), math.log(2)))
            for label, logs in errors.items()
        )
        share = tol / 2 / max(len(errors), 1)
        laws = {
            label: law for label, law in mixture.truncated.items() if 2 * weights[label] > share
        }
        grown = [
            law.improve(survey, errors[label] + mixture.log_weights[label] - math.log(share))
            for label, law in laws.items()
        ]
        return any(grown) or any(law.look_past(survey) for law in laws.values())

    def _check_spreading(self, snapshot: Snapshot) -> None:
        self._history.append(self.error)
        recent = self._history[-_SPREADING_ROUNDS:]
        stalled = len(recent) == _SPREADING_ROUNDS and min(recent) > max(recent[0] / 2, _UNRESOLVED)
        if stalled and not self._survey.confined and len(snapshot.states) > _SPREADING_STATES:
            raise self._no_law(
                "seems to have no stationary law: no drift holds its counts back, and the "
                f"probability still spreads to the edge of {len(snapshot.states):,} states"
            )
