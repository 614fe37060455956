"""Bounds on expressions over stretches of time, and the stretches in which they hide nothing."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from sbmlstoch.arguments import Floats
from sbmlstoch.master.chain import Chain
from sbmlstoch.master.limits import Limits
from sbmlstoch.master.states import StateTable, in_each_state
from sbmlstoch.model.expression import TIME, Apply, Expression, Symbol, symbols_in
from sbmlstoch.model.intervals import Interval, bounds
from sbmlstoch.native.programs import compile_all

_SAMPLES = 9
_DEEPEST = 44
_NEGLIGIBLE = 1e-14
_LINEAR = ("plus", "minus", "times", "piecewise", "and", "or", "not")
"""Operators whose value has no finer features than their arguments have."""
_QUICKEST_TO_COMPILE = 0


class Course(ABC):
    """The stored values over time, but for those of a state."""

    @abstractmethod
    def values(self, time: float) -> Floats: ...

    @abstractmethod
    def ranges(self, start: float, end: float) -> tuple[Floats, Floats]:
        """The least and the greatest of each variable under a rate rule between two times."""

    def extended(self, start: float, end: float) -> Floats:
        """The values in the order of `ranged_layout`."""
        return np.concatenate([self.values(start), *self.ranges(start, end), [start, end]])


def ranged_layout(chain: Chain) -> tuple[str, ...]:
    """The chain's layout, and then the ends of the ranges of the rule variables and of time."""
    ranged = (f"{id} {end}" for end in ("low", "high") for id in chain.process.rate_rules)
    return (*chain.layout, *ranged, "time low", "time high")


def intervals(chain: Chain, expressions: Iterable[Expression]) -> list[Interval]:
    """Bounds over a stretch of time, as expressions over `ranged_layout`."""
    ranges = {
        Symbol(id): (Symbol(f"{id} low"), Symbol(f"{id} high")) for id in chain.process.rate_rules
    }
    return list(
        map(bounds({**ranges, TIME: (Symbol("time low"), Symbol("time high"))}), expressions)
    )


class Enclosure:
    """Compiled values and bounds of some expressions, in one state if they read any."""

    def __init__(self, chain: Chain, expressions: tuple[Expression, ...]) -> None:
        self.expressions = expressions
        lows, highs = zip(*intervals(chain, expressions), strict=True)
        self._bounds = compile_all((*lows, *highs), ranged_layout(chain), _QUICKEST_TO_COMPILE)
        self._values = compile_all(expressions, chain.layout, _QUICKEST_TO_COMPILE)

    def at(self, course: Course, time: float) -> Floats:
        return self._values(time, course.values(time))

    def over(self, course: Course, start: float, end: float) -> Floats:
        """A row of lower bounds and a row of upper ones."""
        return self._bounds(start, course.extended(start, end)).reshape(2, -1)

    def survey(
        self, course: Course, start: float, end: float, states: Floats
    ) -> tuple[Floats, Floats]:
        """Evenly spaced samples, and the bounds, with a column for each state and expression."""
        times = np.linspace(start, end, _SAMPLES)
        samples = [in_each_state(self._values, t, course.values(t), states) for t in times]
        limits = in_each_state(self._bounds, start, course.extended(start, end), states)
        limits = limits.reshape(len(states), 2, -1).swapaxes(0, 1)
        return np.reshape(samples, (_SAMPLES, -1)), limits.reshape(2, -1)


def smooth_pieces(
    chain: Chain,
    nodes: Iterable[Expression],
    course: Course,
    start: float,
    end: float,
    states: Floats | None,
    limits: Limits,
) -> list[float]:
    """Times that cut a stretch into pieces in which an integrator cannot step over anything.

    In each piece and state, a few samples show the whole range that interval arithmetic allows for
    each of the nonlinear `nodes`, and no two samples have most of that range between them.
    """
    watched = tuple(
        node
        for node in nodes
        if isinstance(node, Apply)
        and node.arguments
        and node.operator not in _LINEAR
        and chain.randomness.drifts(node)
    )
    last = math.nextafter(end, -math.inf)
    if not watched or last <= start:
        return [start, end]
    enclosure, examples = Enclosure(chain, watched), _examples(chain, watched, states)
    stack, cuts = [(start, last, 0)], [start]
    largest: Floats | float = 0.0
    while stack:
        limits.check_time()
        low, high, depth = stack.pop()
        samples, ranges = enclosure.survey(course, low, high, examples)
        largest = np.fmax(largest, np.where(np.isfinite(samples), np.abs(samples), 0).max(0))
        middle = low + (high - low) / 2
        if depth < _DEEPEST and low < middle < high and not _resolved(samples, ranges, largest):
            stack += [(middle, high, depth + 1), (low, middle, depth + 1)]
        else:
            cuts.append(high)
    return [*cuts[:-1], end]


def _resolved(samples: Floats, ranges: Floats, largest: Floats | float) -> bool:
    with np.errstate(all="ignore"):
        least, greatest = samples.min(0), samples.max(0)
        spread, size = greatest - least, np.abs(samples).max(0)
        negligible = _NEGLIGIBLE * np.asarray(largest) + 1e-300
        hidden = np.fmax(least - ranges[0], ranges[1] - greatest)
        hides = hidden > spread + 0.05 * size + negligible
        leaps = np.abs(np.diff(samples, axis=0)).max(0) > 0.6 * spread + 1e-6 * size + negligible
        # A wave whose period is close to the spacing of the samples is caught by `hides`.
        wavers = np.abs(np.diff(samples, axis=0)).sum(0) > 2.01 * spread + 1e-6 * size + negligible
    return not (hides | leaps | wavers).any()


def _examples(chain: Chain, watched: tuple[Expression, ...], states: Floats | None) -> Floats:
    """One state for each combination of the counts that the expressions read."""
    read = set(symbols_in(*watched))
    columns = [place for place, id in enumerate(chain.variables) if id in read]
    if states is None or not columns:
        return np.zeros((1, len(chain.variables)))
    _, firsts = np.unique(StateTable(len(columns)).add(states[:, columns]), return_index=True)
    return states[firsts]
