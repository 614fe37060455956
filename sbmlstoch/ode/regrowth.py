"""Variables that have sunk into their absolute tolerance, and would grow back from there.

What is left of such a variable is noise, and long implicit steps damp it even where it should
grow. So its growth is taken from the Jacobian, and not from the solution.
"""

import math

import numpy as np

from sbmlstoch.arguments import Floats, Integers
from sbmlstoch.ode.system import Dynamics, System
from sbmlstoch.ode.tolerances import Tolerances

_SUNK = 1e6  # in absolute tolerances: below this a variable has fewer than six digits
_SINKING = 1e6  # from this far above that, steps may soon grow very long
_MOST_GROWTH = math.log(100)
_PACE = 1.1  # while anything sinks, it is looked at each time the time has grown by this factor
_MOST_SEEDS = 10  # that have never been larger; more are a large network that is filling up
_VARIABLES_A_LOOK = 50  # more sunk variables than this are examined at only some of the looks


class Regrowth:
    """Adds up the growth of the sunk variables. `due` is when to look next, at the latest."""

    def __init__(self, system: System, tolerances: Tolerances) -> None:
        self._system, self._tolerances = system, tolerances
        self._sunk = np.zeros(len(system.states), bool)
        self._growth, self._since, self._skipped, self.due = 0.0, 0.0, 0, math.inf

    def look(self, dynamics: Dynamics, time: float, values: Floats, state: Floats) -> list[str]:
        """The sunk variables, if they have grown by so much that their errors could show."""
        sizes, levels = np.abs(state), _SUNK * self._tolerances.absolute
        # An exact 0 is no noise, unless noise has underflowed to it.
        sinking = (sizes < _SINKING * levels) & (self._sunk | (sizes > 0))
        fallen = sinking & (levels < self._tolerances.peaks)
        self.due = _PACE * time if fallen.any() else math.inf
        self._sunk = sinking & (sizes < levels)
        if np.count_nonzero(self._sunk & ~fallen) > _MOST_SEEDS:
            self._sunk &= fallen
        (sunk,) = self._sunk.nonzero()
        if not len(sunk):
            self._growth, self._since = 0.0, time
            return []
        if self._skipped < len(sunk) // _VARIABLES_A_LOOK:
            self._skipped += 1
            return []
        values = values.copy()
        values[: len(state)] = np.where(self._sunk, sizes, state)
        rate = _growth_rate(dynamics, time, values, sunk, levels)
        self._growth = max(0.0, self._growth + rate * (time - self._since))
        self._since, self._skipped = time, 0
        if rate > 0:
            self.due = min(self.due, time + 1 / rate)
        return [self._system.states[index] for index in sunk] if self._growth > _MOST_GROWTH else []


def _growth_rate(
    dynamics: Dynamics, time: float, values: Floats, sunk: Integers, nudges: Floats
) -> float:
    """The rightmost eigenvalue of the Jacobian among these variables; 0 if it is not defined."""
    system, base = dynamics.system, dynamics.rates(time, values)
    slopes = np.empty((len(sunk), len(sunk)))
    for column, index in enumerate(sunk):
        nudged = values.copy()
        nudged[system.places_over_time[index]] += nudges[index]
        slopes[:, column] = (dynamics.rates(time, nudged) - base)[sunk] / nudges[index]
    if not np.isfinite(slopes).all():
        return 0.0
    if not system.implicit:
        return float(np.linalg.eigvals(slopes).real.max())
    from scipy.linalg import eigvals

    mass = (dynamics.mass(time, values) * system.is_differential[:, None])[np.ix_(sunk, sunk)]
    rates = eigvals(-slopes, mass).real
    return float(max(rates[np.isfinite(rates)], default=0.0))
