"""One integration, from stop to stop.

Nothing here depends on the output times: they are read off the steps that are taken anyway.
"""

import ctypes
import functools
import math

import numpy as np

from sbmlstoch.arguments import Floats
from sbmlstoch.errors import Error, warn
from sbmlstoch.model.equations import Equations
from sbmlstoch.native.callbacks import Frame
from sbmlstoch.ode.failures import Effort, failure
from sbmlstoch.ode.hooks import Hooks
from sbmlstoch.ode.instants import Instants
from sbmlstoch.ode.integrator import ROOT, STEPPED, STOPPED, Integrator
from sbmlstoch.ode.schedule import next_stop
from sbmlstoch.ode.sliding import BOUND_SLACK, Chatter, bounded_state
from sbmlstoch.ode.switches import Switch
from sbmlstoch.ode.system import IDLE, SHIFT, Dynamics, system_of
from sbmlstoch.ode.tolerances import Tolerances, culprits_of, round_off

_SAME_TIME = 1e-15  # an output time this near a stop, as 0.1 * 3 is to 0.3, is that stop
_TOO_SHORT = 1e-13  # relative to the time: the state is not moved over so short a stretch
_LONGEST_FIRST_STEP, _BOLDEST_FIRST_STEP = 1e-8, 1e12  # in time and in tolerances
_STALLED = -1
_JUST_AFTER = 1 + 1e-9
_STEPS_BETWEEN_REVIEWS, _REVIEWS_BETWEEN_NOISE_CHECKS = 1000, 7


class Run:
    """Gives the stored values at increasing times, laid out as `system.layout`."""

    stop: float
    """Where the integrator must stop next."""
    _is_at_stop: bool

    def __init__(
        self, equations: Equations, rtol: float, atol: float | None, seed: int, effort: Effort
    ) -> None:
        self.system = system = system_of(equations)
        self._equations, self.effort, self._size = equations, effort, len(system.states)
        self._instants = Instants(equations, system, rtol, seed)
        self._values, self._history = self._instants.values, self._instants.history
        self._slopes, peaks, floors = self._values[self._size : 4 * self._size].reshape(3, -1)
        self.tolerances = Tolerances(rtol, atol, peaks, floors, system.implicit)
        self.tolerances.rescale(self._values[: self._size], self._slopes)
        self._sliding: tuple[Switch, ...] = ()
        self._chatter = Chatter(system)
        self._hooks = Hooks()
        self._integrator = self._new_integrator()
        self._is_idle = system.states == (IDLE,) and not self.dynamics.roots and not self._history
        self._until_review = _STEPS_BETWEEN_REVIEWS
        self._reviews, self._was_noisy = 0, False
        self._equilibrated_at = self.time = 0.0
        """How far the integrator has come."""
        self._instants.begin()
        self._is_stale = True
        self._stop_here()

    @property
    def dynamics(self) -> Dynamics:
        return self.system.dynamics(self._sliding)

    @property
    def is_waiting(self) -> bool:
        """Whether a delayed event or a timed switch is still to come."""
        return self.stop < math.inf

    def values_at(self, time: float) -> Floats:
        """The array is valid until the next call."""
        while True:
            if self._is_at_stop and time <= self.time * (1 + _SAME_TIME):
                return self._values
            if time >= self.stop * (1 - _SAME_TIME):
                time = max(time, self.stop)
            if time < (self.stop if self._is_idle else self.time):
                return self._values_within_step(time)
            if self._status == STEPPED:
                self._advance(time)
            elif self._status < 0:
                self._recover()
            else:
                self._arrive()

    def _values_within_step(self, time: float) -> Floats:
        values = self._values.copy()
        if not self._is_idle:
            values[: self._size] = self._integrator.interpolate(time)
        if self._history:
            self._history.recall(time, values)
        return values

    def _advance(self, target: float) -> None:
        """Step until past the target, or up to a stop."""
        if self._is_at_stop and (self._is_idle or self.stop - self.time <= _TOO_SHORT * self.time):
            self.time = self.stop
            self._arrive(moved=False)
            return
        if self._is_stale:
            self._restart()
        integrator, end = self._integrator, self.stop
        if self._history:
            end = min(end, self.time + self._history.longest_step(self.time, self._values))
        integrator.stop_at(end)
        step, elapsed, origin = integrator.step, integrator.elapsed, integrator.frame.origin
        span, steps, most = target - origin, 1, 1 if self._history else self._until_review
        while not (status := step()) and elapsed.value <= span and steps < most:
            steps += 1
        self._until_review -= steps
        status = STEPPED if status == STOPPED and end < self.stop else status
        self._status, self._is_at_stop = status, False
        self.time = min(origin + elapsed.value, self.stop)
        if status < 0:
            self._recover()
            return
        if status == STOPPED:
            self.time = self.stop
        if self._history:
            self._remember_step()
        if self._until_review <= 0:
            self._review()

    def _arrive(self, moved: bool = True) -> None:
        """Deal with the stop or the root that the integrator has reached."""
        values, size = self._values, self._size
        if moved:
            values[:size] = self._integrator.state
        before = values.take(self.system.sensitive).tobytes()
        flipped = self._instants.arrive(self.time)
        self._is_stale |= values.take(self.system.sensitive).tobytes() != before
        if self._status == ROOT:
            self._is_stale = True
            for switch in self._chatter.noticed(self.time, flipped):
                if switch not in self._sliding:
                    self._slide_along(switch)
        self._stop_here()
        self.effort.spend_on_stop(self.time)

    def _stop_here(self) -> None:
        self._status, self._is_at_stop = STEPPED, True
        self.stop = min(self._instants.next_due, next_stop(self.system, self.time, self._values))

    def _restart(self) -> None:
        integrator, state = self._integrator, self._integrator.state
        state[:] = self._values[: self._size]
        integrator.slopes[:] = rates = self._rates_at_restart()
        self.tolerances.rescale(state, rates)
        pace = float((np.abs(rates) / self.tolerances.allowed(state)).max())
        integrator.restart(self.time, 1 / max(pace / _BOLDEST_FIRST_STEP, 1 / _LONGEST_FIRST_STEP))
        self._is_stale = False

    def _rates_at_restart(self) -> Floats:
        system, state = self.system, self._values[: self._size]
        self._slopes[:] = 0
        program = self.dynamics.rates
        rates = program(self.time, self._values)
        if not np.isfinite(rates).all():
            self._values[: self._size] = np.where(self.tolerances.is_stray(state), 0.0, state)
            rates = program(self.time, self._values)
        if not (np.isfinite(rates).all() and np.isfinite(state).all()):
            raise self._failure()
        return -rates * system.is_differential if system.implicit else rates

    def _recover(self) -> None:
        self._hooks.raise_kept()
        self._values[: self._size] = self._integrator.state
        if self.system.fast_part and self.time > self._equilibrated_at:
            # An equilibrium can jump, as where a rate constant passes through 0.
            self._equilibrated_at = self.time * _JUST_AFTER
            self._instants.equilibrate(self._equilibrated_at)
        elif not self.tolerances.loosen(culprits_of(self._misses())):
            raise self._failure()
        self._is_stale = True
        self._arrive(moved=False)

    def _failure(self) -> Error:
        self._values[: self._size] = self._integrator.state
        return failure(self._equations, self.system, self.time, self._values, self._misses())

    def _misses(self) -> Floats:
        """Each variable's error in the last attempted step, in tolerances."""
        errors, state = self._integrator.local_errors(), self._integrator.state
        return np.nan_to_num(np.abs(errors) / self.tolerances.allowed(state))

    def _review(self) -> None:
        """Look at a long integration: is it fighting round-off, and will it ever end?"""
        self._until_review = _STEPS_BETWEEN_REVIEWS
        self._reviews += 1
        slow = self._history is not None
        stalled = not self.effort.spend_on_steps(self.time, _STEPS_BETWEEN_REVIEWS, slow)
        if stalled or self._was_noisy or self._reviews % _REVIEWS_BETWEEN_NOISE_CHECKS == 2:
            self._was_noisy = self._admit_noise()
        if stalled and not self._was_noisy:
            self._status = _STALLED

    def _admit_noise(self) -> bool:
        integrator, values = self._integrator, self._values.copy()
        values[: self._size] = integrator.state
        misses = self._misses()
        culprits = culprits_of(misses)
        if (
            self.system.implicit and not misses.any()
        ):  # not errors but failed iterations limit steps
            return self.tolerances.loosen(culprits)
        noise = round_off(self.dynamics, self.time, values, integrator.last_step, culprits)
        return self.tolerances.admit_noise(integrator.state, noise)

    def _slide_along(self, switch: Switch) -> None:
        warn(
            f"{self._equations.label}: at time {self.time:g}, {switch.live} starts to turn true "
            "and false without end. The solution is taken to slide along its boundary."
        )
        if (held := bounded_state(self.system, switch)) is not None:
            self.tolerances.relax(held, BOUND_SLACK)
        self._sliding += (switch,)
        self._integrator = self._new_integrator()

    def _remember_step(self) -> None:
        assert self._history is not None
        integrator = self._integrator
        self._history.record(self.time, integrator.taylor_coefficients())
        self._values[: self._size] = integrator.state

    def _new_integrator(self) -> Integrator:
        tolerances, start = self.tolerances, self._values.ctypes.data
        frame = Frame(size=self._size, rtol=tolerances.rtol, peak_share=tolerances.peak_share)
        frame.values, frame.slopes, frame.peaks, frame.floors = (
            start + 8 * self._size * block for block in range(4)
        )
        frame.shift = start + 8 * self.system.places[SHIFT]
        if self._history:
            recall = functools.partial(self._history.recall, values=self._values)
            frame.hook = self._hooks.address(recall, ctypes.c_double)
        return Integrator(self.dynamics, frame, self._hooks)
