"""From a model to its equations."""

import weakref
from collections.abc import Iterable
from math import nan

from sbmlstoch.errors import Error, listing
from sbmlstoch.model.components import (
    Assignment,
    Compartment,
    Event,
    Parameter,
    Reaction,
    Species,
    SpeciesReference,
)
from sbmlstoch.model.derivatives import differentiation
from sbmlstoch.model.equations import Equations, EventRule, Flux, Update, net_rates
from sbmlstoch.model.evaluation import evaluator
from sbmlstoch.model.expression import (
    ONE,
    TIME,
    ZERO,
    Apply,
    Expression,
    Number,
    Symbol,
    apply,
    choose,
    fold,
    substitution,
    symbols_in,
    walk,
)
from sbmlstoch.model.lowering import Lowering
from sbmlstoch.model.matching import algebraic_variables, symbols_read
from sbmlstoch.model.model import Model
from sbmlstoch.model.scopes import Scope

_flattened: dict[int, Equations] = {}


def equations_of(model: Model) -> Equations:
    """The model's equations, computed once for as long as the model lives."""
    if not isinstance(model, Model):
        raise Error(f"Expected a model, not {model!r:.60}. Read one with sbmlstoch.load.")
    if id(model) not in _flattened:
        try:
            _flattened[id(model)] = _Flattening(model).equations()
        except Error as error:
            raise Error(f"{model.label}: {error}.") from None
        weakref.finalize(model, _flattened.pop, id(model), None)
    return _flattened[id(model)]


class _Flattening:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.variables = model.variables
        self.lower = Lowering({function.id: function for function in model.functions})
        self.rules = self._lowered(model.assignment_rules)
        self.rate_rules = self._lowered(model.rate_rules)
        self.starts = self._lowered(model.initial_assignments)
        self.laws = {reaction.id: self._law(reaction) for reaction in model.reactions}
        self.algebraic_rules = [self.lower(r.math) for r in model.algebraic_rules if r.math]
        self.definitions = self.rules | {id: law or ZERO for id, law in self.laws.items()}
        self.algebraic_variables = algebraic_variables(
            model, self.algebraic_rules, self.definitions
        )
        self.moved_as_concentration = self._moved_as_concentration()
        self.defaulted: dict[str, list[str]] = {}
        self.running = Scope(self._meaning, self._rate_of, self._earlier)
        self.in_the_past = Scope(self._past_meaning, self._past_rate_of, self._earlier)
        self.at_start = Scope(
            self._start,
            lambda target: self._started(self._rate_of(target)),
            lambda delayed: self._started(self._earlier(delayed)),
        )

    def equations(self) -> Equations:
        model, running = self.model, self.running
        running.prepare(self.definitions)
        self.at_start.prepare(self.definitions | self.starts)
        initial, formulas, unset = self._initial_values()
        for id in (id for id, law in self.laws.items() if law is None):
            self._assume("no rate law is given for {}; the rate is taken as 0.", id)
        return Equations(
            label=model.label,
            initial=initial,
            initial_formulas=formulas,
            unset=unset,
            fluxes=tuple(map(self._flux, model.reactions)),
            conversion_factors=self._conversion_factors(model.species),
            rate_rules={id: self._slope(id) for id in self.rate_rules},
            algebraic_rules=tuple(map(running, self.algebraic_rules)),
            algebraic_variables=self.algebraic_variables,
            events=tuple(self._event(i, e) for i, e in enumerate(model.events) if e.trigger),
            constraints=tuple((self._flat(c.math), c.message) for c in model.constraints if c.math),
            meanings={id: running(Symbol(id)) for id in (*self.variables, *self.laws)},
            amounts={species.id: self._amount(species) for species in model.species},
            concentrations={species.id: self._concentration(species) for species in model.species},
            assumptions=tuple(text.format(listing(ids)) for text, ids in self.defaulted.items()),
        )

    def _lowered(self, assignments: Iterable[Assignment]) -> dict[str, Expression]:
        return {self._target(a): self.lower(a.math) for a in assignments if a.math}

    def _target(self, assignment: Assignment) -> str:
        if assignment.variable not in self.variables:
            raise Error(f"{assignment.variable!r} is assigned a value but is not defined")
        return assignment.variable

    def _law(self, reaction: Reaction) -> Expression | None:
        local: dict[Expression, Expression] = {
            Symbol(p.id): Symbol(f"{reaction.id}.{p.id}") for p in reaction.local_parameters
        }
        return reaction.law and self.lower(substitution(local)(reaction.law))

    def _flat(self, math: Expression) -> Expression:
        return self.running(self.lower(math))

    def _assume(self, text: str, id: str) -> None:
        self.defaulted.setdefault(text, []).append(id)

    # While time runs

    def _meaning(self, id: str) -> Expression:
        if id in self.definitions:
            return self.running(self.definitions[id])
        if id not in self.variables:
            raise Error(f"{id!r} is used but not defined")
        return Symbol(id) / self._stored_per_symbol(id, self.running)

    def _earlier(self, expression: Expression) -> Expression:
        return self.in_the_past(expression)

    def _past_meaning(self, id: str) -> Expression:
        return self._earlier(self.definitions[id]) if id in self.definitions else self._meaning(id)

    def _past_rate_of(self, target: Expression) -> Expression:
        """Nothing moves before time 0."""
        return choose(apply("lt", TIME, 0), 0, self._rate_of(target))

    def _moved_as_concentration(self) -> set[str]:
        """The rate rules' variables, but for species whose amount an event's resizing must keep."""
        assigned = {a.variable for event in self.model.events for a in event.assignments}

        def can_jump(compartment: str) -> bool:
            read = symbols_read(Symbol(compartment), self.definitions)
            return bool(read & assigned) and read.isdisjoint(self.algebraic_variables)

        parts = {id: self.variables[id] for id in self.rate_rules}
        return {
            id for id, p in parts.items() if isinstance(p, Species) and not can_jump(p.compartment)
        }

    def _stored_per_symbol(self, id: str, scope: Scope) -> Expression:
        """The compartment's size where a concentration is stored as an amount, else 1."""
        part = self.variables[id]
        if isinstance(part, Species) and not self.model.is_amount(part):
            return ONE if id in self.moved_as_concentration else scope(Symbol(part.compartment))
        return ONE

    def _amount(self, species: Species) -> Expression:
        symbol = self.running(Symbol(species.id))
        if self.model.is_amount(species):
            return symbol
        if species.id in self.rules or species.id in self.moved_as_concentration:
            return symbol * self.running(Symbol(species.compartment))
        return Symbol(species.id)

    def _concentration(self, species: Species) -> Expression:
        symbol, size = (self.running(Symbol(id)) for id in (species.id, species.compartment))
        return symbol / size if self.model.is_amount(species) else symbol

    def _flux(self, reaction: Reaction) -> Flux:
        law = self.laws[reaction.id]
        reactants, products = (
            self._side(reaction, s) for s in (reaction.reactants, reaction.products)
        )
        rate = law and self.running(law)
        return Flux(reaction.id, rate, reactants, products, reaction.reversible, reaction.fast)

    def _side(self, reaction: Reaction, side: Iterable[SpeciesReference]) -> dict[str, Expression]:
        coefficients: dict[str, Expression] = {}
        for reference in side:
            species = self.variables.get(reference.species)
            if not isinstance(species, Species):
                raise Error(
                    f"reaction {reaction.id!r} names the unknown species {reference.species!r}"
                )
            if species.boundary or species.constant:
                continue
            if species.id in self.rules or species.id in self.rate_rules:
                raise Error(
                    f"both a rule and reaction {reaction.id!r} change {species.id!r}; "
                    "if the rule is meant, make it a boundary species"
                )
            if reference.id:
                coefficient = self.running(Symbol(reference.id))
            else:
                coefficient = self._stoichiometry(reference, f"{species.id} in {reaction.id}")
            coefficients[species.id] = coefficients.get(species.id, ZERO) + coefficient
        return coefficients

    def _stoichiometry(self, reference: SpeciesReference, name: str) -> Expression:
        if reference.stoichiometry is None:
            self._assume("no stoichiometry is given for {}; it is taken as 1.", name)
            return ONE
        return Number(reference.stoichiometry)

    def _conversion_factors(self, species: Iterable[Species]) -> dict[str, Expression]:
        named = {s.id: s.conversion_factor or self.model.conversion_factor for s in species}
        return {id: self.running(Symbol(factor)) for id, factor in named.items() if factor}

    def _rate_of(self, target: Expression) -> Expression:
        return self._rate(self.running(target))

    def _rate(self, meaning: Expression) -> Expression:
        slopes: dict[Expression, Expression] = {
            Symbol(id): self._slope(id) for id in symbols_in(meaning)
        }
        return differentiation({**slopes, TIME: ONE})(meaning)

    def _slope(self, id: str) -> Expression:
        if id in self.rate_rules:
            rate, size = (
                self.running(self.rate_rules[id]),
                self._stored_per_symbol(id, self.running),
            )
            return rate if size is ONE else rate * size + self._meaning(id) * self._rate(size)
        if id in self.algebraic_variables:
            raise Error(f"rateOf needs the rate of {id!r}, which an algebraic rule determines")
        species = self.variables[id]
        if not isinstance(species, Species) or species.boundary or species.constant:
            return ZERO
        fluxes = tuple(
            self._flux(reaction)
            for reaction in self.model.reactions
            if any(r.species == id for r in (*reaction.reactants, *reaction.products))
        )
        if any(flux.fast for flux in fluxes):
            raise Error(f"rateOf needs the rate of {id!r}, which a fast reaction changes")
        return net_rates(fluxes, self._conversion_factors([species])).get(id, ZERO)

    def _event(self, index: int, event: Event) -> EventRule:
        updates = []
        for id, math in self._lowered(event.assignments).items():
            if id in self.rules:
                raise Error(f"both an assignment rule and an event set {id!r}")
            updates.append(
                Update(id, self.running(math), self._stored_per_symbol(id, self.running))
            )
        return EventRule(
            name=event.id or event.metadata.name or f"number {index + 1}",
            trigger=self._flat(event.trigger or ZERO),
            updates=tuple(updates),
            delay=event.delay and self._flat(event.delay),
            priority=event.priority and self._flat(event.priority),
            initial_value=event.initial_value,
            persistent=event.persistent,
            values_from_trigger_time=event.values_from_trigger_time,
        )

    # At time 0

    def _initial_values(self) -> tuple[dict[str, float], dict[str, Expression], frozenset[str]]:
        """The values, the formulas of those that are more than a number, and the missing ones."""
        stored = [id for id in self.variables if id not in self.rules]
        memo: dict[Expression, Expression] = {}
        starts = {id: fold(self._stored_start(id), _without_delay, memo) for id in stored}
        unknowns = self.algebraic_variables
        missing = dict.fromkeys({*symbols_in(*starts.values())} - {*unknowns}, nan)
        rough = evaluator(missing | dict.fromkeys(unknowns, 1.0), time=0.0)
        guesses = {id: float(rough(starts[id])) for id in unknowns}
        value_of = evaluator(missing | guesses, time=0.0)
        initial = {id: float(value_of(start)) for id, start in starts.items()} | guesses
        open_leaves = {TIME, *map(Symbol, unknowns)}
        formulas = {
            id: start
            for id, start in starts.items()
            if id not in unknowns and not open_leaves.isdisjoint(walk([start]))
        }
        unset = {id for id in stored if missing and missing.keys() & symbols_in(starts[id])}
        return initial, formulas, frozenset(unset)

    def _stored_start(self, id: str) -> Expression:
        part, factor = self.variables[id], self._stored_per_symbol(id, self.at_start)
        amount = part.initial_amount if isinstance(part, Species) else None
        if amount is not None and factor is not ONE and id not in self.starts:
            return Number(amount)
        given = self._given(id) if id in self.algebraic_variables else self.at_start(Symbol(id))
        return given * factor

    def _start(self, id: str) -> Expression:
        """The symbol's value at time 0, in numbers, time and the symbols that have no value yet."""
        if id in self.algebraic_variables:
            return Symbol(id) / self._stored_per_symbol(id, self.at_start)
        return self._given(id)

    def _given(self, id: str) -> Expression:
        if definition := self.rules.get(id) or self.starts.get(id):
            return self.at_start(definition)
        match self.variables.get(id):
            case Parameter(value=value) | Compartment(size=value) if value is not None:
                return Number(value)
            case SpeciesReference() as reference:
                return self._stoichiometry(reference, id)
            case Species() as species:
                return self._species_start(species)
            case _ if id in self.algebraic_variables:
                return ONE
            case Compartment(dimensions=dimensions):
                inside = [s for s in self.model.species if s.compartment == id]
                if dimensions != 0 and not all(s.only_substance_units for s in inside):
                    self._assume("no size is given for {}; it is taken as 1.", id)
                return ONE
            case Parameter():
                return Symbol(id)
        if id not in self.laws:
            raise Error(f"{id!r} is used but not defined")
        return self.at_start(self.laws[id] or ZERO)

    def _species_start(self, species: Species) -> Expression:
        is_amount, home = self.model.is_amount(species), Symbol(species.compartment)
        if species.initial_amount is not None:
            return Number(species.initial_amount) / (ONE if is_amount else self.at_start(home))
        if species.initial_concentration is not None:
            return Number(species.initial_concentration) * (
                self.at_start(home) if is_amount else ONE
            )
        if species.id not in self.algebraic_variables:
            self._assume("no initial value is given for {}; it is taken as 0.", species.id)
        return ZERO

    def _started(self, running: Expression) -> Expression:
        """An expression over stored values, as it is at time 0."""
        known = [id for id in symbols_in(running) if id not in self.algebraic_variables]
        return substitution({Symbol(id): self._stored_start(id) for id in known})(running)


def _without_delay(node: Expression, arguments: list[Expression]) -> Expression:
    """Before time 0 only time itself differs from the start."""
    if isinstance(node, Apply) and node.operator == "delay":
        return substitution({TIME: TIME - arguments[1]})(arguments[0])
    return node.with_arguments(arguments)
