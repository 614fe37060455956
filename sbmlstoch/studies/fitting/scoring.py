"""Maximum likelihood by Fisher's scoring, in rounds that each keep to one set of states."""

import contextlib
import math
from collections.abc import Callable, Sequence

import numpy as np

from sbmlstoch.arguments import Floats
from sbmlstoch.errors import Error
from sbmlstoch.studies.fitting.cells import Likelihood, Unlikely
from sbmlstoch.studies.fitting.optimum import Optimum, limits_of, minimize, neighbours
from sbmlstoch.studies.fitting.unknowns import START, Unknown

_MOST_ROUNDS, _REACH_OF_A_ROUND = 15, 2.0
_NO_GAIN = 1e-3
"""In the log of the likelihood. It moves an estimate by 5% of its standard error."""
_NOISE = 1e-5


class Scoring:
    """`rough_fit` proposes a better point where the likelihood at one is too small to compute."""

    def __init__(
        self,
        likelihood: Likelihood,
        unknowns: Sequence[Unknown],
        rough_fit: Callable[[Floats], Floats] | None,
    ) -> None:
        self._likelihood, self._unknowns, self._rough_fit = likelihood, unknowns, rough_fit
        self._smooth = np.array([not unknown.whole for unknown in unknowns])

    def optimum(self, guess: Floats, cells: int) -> tuple[Optimum, float]:
        """The best point, and the log of its likelihood. The likelihood is left covering it."""
        try:
            point, best, converged = self._climb(guess)
        except Unlikely:
            if self._rough_fit is None and self._smooth.all():
                raise
            point, best, converged = self._restart(guess)
        while (better := self._step_in_counts(point, best)) is not None:
            point, best, converged = better
        sensitivity = self._scores(point, np.ones_like(self._smooth))[1]
        return Optimum(point, converged, sensitivity, _NOISE * math.sqrt(cells)), best

    def _restart(self, guess: Floats) -> tuple[Floats, float, bool]:
        """Match the means, and then add initial molecules until every observation is possible."""
        point = self._rough_fit(guess) if self._rough_fit else guess
        point = np.where(self._smooth, point, np.rint(point))
        for extra in () if self._smooth.all() else (0, *2 ** np.arange(10)):
            more = np.minimum(point + extra * ~self._smooth, limits_of(self._unknowns)[1])
            if (climbed := self._try_climb(more)) is not None:
                return climbed
        return self._climb(point)

    def _step_in_counts(self, point: Floats, best: float) -> tuple[Floats, float, bool] | None:
        """Move one initial count by growing steps for as long as that helps."""
        for index in np.flatnonzero(~self._smooth).tolist():
            low, high = self._unknowns[index].limits
            for step in (1, -1):
                found = None
                while low <= point[index] + step <= high:
                    climbed = self._try_climb(point + step * np.eye(len(point))[index])
                    if climbed is None or climbed[1] <= best + _NO_GAIN:
                        break
                    found, point, best, step = climbed, climbed[0], climbed[1], 2 * step
                if found is not None:
                    return found
        return None

    def _try_climb(self, point: Floats) -> tuple[Floats, float, bool] | None:
        try:
            return self._climb(point)
        except Unlikely:
            return None

    def _climb(self, point: Floats) -> tuple[Floats, float, bool]:
        """The optimum with the initial counts held, its log likelihood, and whether it is sure."""
        likelihood, near = self._likelihood, not self._smooth.any()
        lower, upper = limits_of(self._unknowns)
        linear = np.array([unknown.scale is not None for unknown in self._unknowns])
        for _ in range(_MOST_ROUNDS):
            likelihood.cover(point, fully=near)
            before = likelihood.total(likelihood.logs(point))
            if not self._smooth.any():
                return point, before, True
            reach = _REACH_OF_A_ROUND * (1 + linear * np.abs(point - START))
            box = np.maximum(lower, point - reach), np.minimum(upper, point + reach)
            previous, point = point, self._round(point, *box, abs(before))
            after = likelihood.total(likelihood.logs(point))
            if near and after - before < _NO_GAIN:
                return point, after, True
            near = after - before < 1 or bool((np.abs(point - previous) < 0.99 * reach).all())
        return point, after, False

    def _round(self, start: Floats, lower: Floats, upper: Floats, size: float) -> Floats:
        """Scoring as least squares, so that SciPy's bounded trust region can do it.

        The one residual is the root of twice the cost. Further rows, whose residuals are 0, add
        Fisher's information to the curvature.
        """
        smooth, likelihood = self._smooth, self._likelihood

        def placed(part: Floats) -> Floats:
            point = start.copy()
            point[smooth] = part - shift
            return point

        def residuals(part: Floats) -> Floats:
            try:
                cost = 1 - likelihood.total(likelihood.logs(placed(part)))
            except Error:  # a trial step too far; the optimiser takes a shorter one
                cost = math.inf
            return np.pad([math.sqrt(2 * cost)], (0, len(part)))

        def jacobian(part: Floats) -> Floats:
            gradient, information, total = self._scores(placed(part), smooth)
            missing = np.zeros((len(part) - len(information), len(part)))
            return np.vstack([-gradient / math.sqrt(2 * (1 - total)), information, missing])

        shift = START - start[smooth]
        bounds = lower[smooth] + shift, upper[smooth] + shift
        tol = 0.01 * _NO_GAIN / (1 + size)
        return placed(minimize(residuals, jacobian, start[smooth] + shift, *bounds, tol)[0])

    def _scores(self, point: Floats, chosen: Floats) -> tuple[Floats, Floats, float]:
        likelihood, sides = self._likelihood, {}
        # Other initial counts need other sets, so they come first and leave this point's behind.
        counts = np.flatnonzero(chosen & ~self._smooth).tolist()
        for index in counts:
            sides[index] = self._sides(point, index, self._covered_logs)
        if counts:
            likelihood.cover(point, fully=True)
        for index in np.flatnonzero(self._smooth).tolist():
            sides[index] = self._sides(point, index, likelihood.logs)
        logs = likelihood.logs(point)
        return *likelihood.scores(
            logs, [sides[index] for index in sorted(sides)]
        ), likelihood.total(logs)

    def _sides(
        self, point: Floats, index: int, logs_at: Callable[[Floats], list[Floats]]
    ) -> tuple[list[Floats], list[Floats], float]:
        below, above = neighbours(point, index, self._unknowns[index])
        return logs_at(below), logs_at(above), above[index] - below[index] or 1.0

    def _covered_logs(self, point: Floats) -> list[Floats]:
        with contextlib.suppress(Unlikely):  # the information does not depend on the observations
            self._likelihood.cover(point, fully=False)
        return self._likelihood.logs(point)
