"""What happens while time stands still: events, and the values that follow from the others."""

import functools
import html
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sbmlstoch.arguments import Floats, Integers
from sbmlstoch.errors import Error, listing, warn
from sbmlstoch.model.derivatives import gradients
from sbmlstoch.model.equations import Equations
from sbmlstoch.model.evaluation import evaluator
from sbmlstoch.model.expression import Expression, Symbol, substitution
from sbmlstoch.native import events
from sbmlstoch.ode.delays import History
from sbmlstoch.ode.fast import NOW
from sbmlstoch.ode.newton import Vector, find_root
from sbmlstoch.ode.system import RTOL, SHIFT, System

_MOST_ROUNDS = 50
_ROUND_OFF = 1e-13
_PUSH = 1e-3
_GUESSES = (1.0, 1e-3, 1e3, -1.0, 1e-9, 1e9)


class Instants:
    """Holds the stored values of one solve, and brings them up to date at each stop."""

    def __init__(self, equations: Equations, system: System, rtol: float, seed: int) -> None:
        self._equations, self._system, self._label = equations, system, equations.label
        self.values = np.zeros(len(system.layout))
        self.values[[system.places[id] for id in equations.initial]] = [*equations.initial.values()]
        self.values[system.places[RTOL]] = self._rtol = rtol
        self._stream = np.random.default_rng(seed) if system.events else None
        self._truths, self._queue = events.start(system.table)
        self._unviolated = list(range(len(system.constraints)))
        self._consistent = b""
        self._entries: list[float] | None = None
        self.history: History | None = None
        if system.algebraic and equations.initial_formulas:
            self._solve_start()
        if moments := list(system.delays.moments.values()):
            size, formulas = len(system.states), equations.initial_formulas
            self.history = History(self._label, moments, system.layout, size, formulas)
            self.history.begin(self.values)

    @property
    def next_due(self) -> float:
        return events.next_due(self._queue)

    def begin(self) -> None:
        self._make_consistent(0.0, moved=True)
        if self.history:
            self.history.begin(self.values)
            self.history.start_epoch(0.0, self.values)
            self._make_consistent(0.0, moved=False)
        self._settle(0.0)

    def arrive(self, time: float) -> Integers:
        """Go on from values that the integrator has brought here. Gives the changed modes."""
        modes = self._system.modes
        before = self.values[modes].copy()
        self._make_consistent(time, moved=False)
        after = self.values[modes].copy()
        crossed = [
            pair for pair in self._system.equalities if (before[pair] + after[pair] == 1).all()
        ]
        if crossed:  # from one side to the other, so the two were equal in between
            self.values[modes][np.ravel(crossed)] = 1
            self._consistent = self.values.tobytes()
            self._settle(time)
            self._make_consistent(time, moved=False)
        self._settle(time)
        return np.flatnonzero(before != after)

    def _settle(self, time: float) -> None:
        system = self._system
        if system.events:
            self._queue, status, event = events.settle(
                system.table,
                self._entry,
                self._stream,
                time,
                self.values,
                self._truths,
                self._queue,
            )
            if status >= events.ENDLESS:
                raise events.event_error(self._label, system.events[event], status, time)
            if status == events.FIRED and self.history:
                self.history.start_epoch(time, self.values)
                self._make_consistent(time, moved=False)
        if self._unviolated:
            self._check_constraints(time)

    def _entry(self, index: int, time: float, values: Floats) -> float:
        """The events' menu. After each event, all that follows from its assignments is redone."""
        if values.tobytes() != self._consistent:
            self._make_consistent(time, moved=True)
        if self._entries is None:
            self._entries = self._system.menu(time, values).tolist()
        return self._entries[index]

    def _make_consistent(self, time: float, moved: bool) -> None:
        """Update the past values, the modes and, if anything has `moved`, the implicit values."""
        system, values, self._entries = self._system, self.values, None
        for _ in range(_MOST_ROUNDS):
            before = values.tobytes()
            if self.history:
                self.history.recall(time, values, unlock=True)
            if system.switches:
                values[system.modes] = system.live_modes(time, values)
            if not system.implicit or not (moved or values.tobytes() != before):
                self._consistent = values.tobytes()
                return
            (self.equilibrate if system.fast_part else self._solve_rules)(time)
            moved = False
        raise self._unsolvable(time)

    def _solve_rules(self, time: float) -> None:
        system, values = self._system, self.values
        dynamics, places = system.dynamics(()), [system.places[id] for id in system.algebraic]
        values[system.places[SHIFT]] = 0.0
        trial, size = values.copy(), len(system.states)

        def at(point: Floats) -> Floats:
            trial[places] = point
            return trial

        root = self._root(
            time,
            lambda point: dynamics.rates(time, at(point))[places],
            lambda point: dynamics.jacobian(time, at(point))[np.ix_(places, places)],
            values[places],
            floor=_ROUND_OFF * np.abs(values[:size]).max(),
        )
        # Moving a value that is as good as the integrator's could undo the crossing that it found.
        if time == 0 or (np.abs(root - values[places]) > self._rtol * np.abs(root)).any():
            values[places] = root

    def _solve_start(self) -> None:
        """Solve the algebraic rules together with the initial values that depend on them."""
        system, formulas = self._system, self._equations.initial_formulas
        equations = system.without_delays(self._equations)
        starts: dict[Expression, Expression] = {
            Symbol(id): start for id, start in formulas.items() if id not in system.algebraic
        }
        rules = list(
            map(substitution({**starts, **system.delays.present}), equations.algebraic_rules)
        )
        partials, known = gradients(rules, system.algebraic), dict(self._equations.initial)

        def at(point: Floats) -> Callable[[Expression], Any]:
            return evaluator(known | dict(zip(system.algebraic, point, strict=True)), 0.0)

        def jacobian(point: Floats) -> Floats:
            value_of, matrix = at(point), np.zeros((len(point), len(point)))
            for row, slopes in enumerate(partials):
                matrix[row, list(slopes)] = list(map(value_of, slopes.values()))
            return matrix

        guess = np.array([known[id] for id in system.algebraic])
        root = self._root(0.0, lambda x: np.array([*map(at(x), rules)]), jacobian, guess, 0.0)
        for symbol in map(Symbol, {*formulas, *system.algebraic}):
            self.values[system.places[symbol.id]] = at(root)(starts.get(symbol, symbol))

    def _root(
        self, time: float, residual: Vector, jacobian: Vector, guess: Floats, floor: float
    ) -> Floats:
        """A root from the guess or from a few others; if need be, only to within `floor`."""

        def allowed(least: float, point: Floats) -> Floats:
            return 0.01 * self._rtol * np.abs(point) + least + 1e-300

        for start in (guess, *(np.full(len(guess), value) for value in _GUESSES)):
            for least in (0.0, floor):
                root = find_root(residual, jacobian, start, functools.partial(allowed, least))
                if root is not None:
                    return root
        raise self._unsolvable(time)

    def equilibrate(self, time: float) -> None:
        """Let the fast reactions run their course."""
        from sbmlstoch.ode.equilibrium import Search

        system, part = self._system, self._system.fast_part
        assert part is not None
        known = {id: self.values[system.places[id]] for id in (*part.initial, *system.delays.ids)}
        if (deficit := -min(known[id] for id in part.reacting)) > 0:
            # An equilibrium that overdraws a species is unstable, but needs a push to be left.
            push = _PUSH * min(deficit, self._rtol * max(abs(known[id]) for id in part.reacting))
            known |= {id: push for id in part.reacting if abs(known[id]) < push}
        label = f"{self._label}, with only its fast reactions at time {time:g}"
        part = replace(part, label=label, initial={**known, NOW: time})
        rest = Search(part, self._rtol).follow().values
        ids = (*part.reacting, *system.algebraic)
        places, new = [system.places[id] for id in ids], np.array([rest[id] for id in ids])
        if time == 0 or (np.abs(new - self.values[places]) > 10 * self._rtol * np.abs(new)).any():
            self.values[places] = new

    def _unsolvable(self, time: float) -> Error:
        return Error(
            f"{self._label}: at time {time:g}, no values of {listing(self._system.algebraic)} were "
            "found that satisfy the algebraic rules. Check the rules, or start nearer a solution."
        )

    def _check_constraints(self, time: float) -> None:
        holds = self._system.compiled(self._system.constraints)(time, self.values)
        for index in [index for index in self._unviolated if holds[index] == 0]:
            self._unviolated.remove(index)
            condition, message = self._equations.constraints[index]
            text = " ".join(html.unescape(re.sub(r"<[^>]*>", " ", message or "")).split())
            warn(
                f"{self._label}: the constraint {condition} is violated at time {time:g}"
                + (f": {text}" if text else ".")
            )
