"""From a model to its equations."""

import graphlib
import weakref
from collections.abc import Callable, Iterable, Mapping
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
    fold,
    substitution,
    symbols_in,
)
from sbmlstoch.model.lowering import Lowering
from sbmlstoch.model.model import Model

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


class _Scope:
    """Writes out the symbols of an expression, given what each stands for."""

    def __init__(
        self, define: Callable[[str], Expression], rate_of: Callable[[Expression], Expression]
    ) -> None:
        self._define, self._rate_of = define, rate_of
        self._memo: dict[Expression, Expression] = {}
        self._open: list[Expression] = []

    def __call__(self, expression: Expression) -> Expression:
        return fold(expression, self._written_out, self._memo)

    def prepare(self, definitions: Mapping[str, Expression]) -> None:
        """Write out these symbols in the order of their dependencies, so no recursion is deep."""
        graph = {id: symbols_in(math) for id, math in definitions.items()}
        try:
            order = list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError:
            order = list(definitions)  # writing them out names the cycle, if it is a real one
        for id in order:
            self(Symbol(id))

    def _written_out(self, node: Expression, arguments: list[Expression]) -> Expression:
        if isinstance(node, Symbol):
            return self._guarded(node, lambda: self._define(node.id))
        if isinstance(node, Apply) and node.operator == "rateOf":
            return self._guarded(node, lambda: self._rate_of(node.arguments[0]))
        return node.with_arguments(arguments)

    def _guarded(self, node: Expression, define: Callable[[], Expression]) -> Expression:
        if node in self._open:
            cycle = listing(self._open[self._open.index(node) :])
            raise Error(f"the definition of {cycle} is circular")
        self._open.append(node)
        result = define()
        self._open.pop()
        return result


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
        self.algebraic_variables = self._algebraic_variables()
        self.defaulted: dict[str, list[str]] = {}
        self.running = _Scope(self._meaning, self._rate_of)
        self.at_start = _Scope(self._start, self._rate_at_start)

    def equations(self) -> Equations:
        model, running = self.model, self.running
        laws = {id: law or ZERO for id, law in self.laws.items()}
        running.prepare(self.rules | laws)
        self.at_start.prepare(self.rules | laws | self.starts)
        initial, unset = self._initial_values()
        for id in (id for id, law in self.laws.items() if law is None):
            self._assume("no rate law is given for {}; the rate is taken as 0.", id)
        return Equations(
            label=model.label,
            initial=initial,
            unset=unset,
            fluxes=tuple(map(self._flux, model.reactions)),
            conversion_factors=self._conversion_factors(model.species),
            rate_rules={id: running(math) for id, math in self.rate_rules.items()},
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
        if id in self.rules:
            return self.running(self.rules[id])
        if id in self.laws:
            return self.running(self.laws[id] or ZERO)
        if id not in self.variables:
            raise Error(f"{id!r} is used but not defined")
        return Symbol(id) / self._stored_per_symbol(id, self.running)

    def _stored_per_symbol(self, id: str, scope: _Scope) -> Expression:
        """The compartment's size where a concentration is stored as an amount, else 1."""
        part = self.variables[id]
        if isinstance(part, Species) and not self.model.is_amount(part):
            return ONE if id in self.rate_rules else scope(Symbol(part.compartment))
        return ONE

    def _amount(self, species: Species) -> Expression:
        symbol = self.running(Symbol(species.id))
        if self.model.is_amount(species):
            return symbol
        if species.id in self.rules or species.id in self.rate_rules:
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
        meaning = self.running(target)
        slopes: dict[Expression, Expression] = {
            Symbol(id): self._slope(id) for id in symbols_in(meaning)
        }
        return differentiation({**slopes, TIME: ONE})(meaning)

    def _slope(self, id: str) -> Expression:
        if id in self.rate_rules:
            return self.running(self.rate_rules[id])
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

    def _algebraic_variables(self) -> tuple[str, ...]:
        """Match each algebraic rule with a variable that nothing else determines."""
        if not self.algebraic_rules:
            return ()
        import networkx as nx

        reacting = {r.species for x in self.model.reactions for r in (*x.reactants, *x.products)}
        free = {
            id
            for id, part in self.variables.items()
            if not (part.constant or id in self.rules or id in self.rate_rules)
            and not (isinstance(part, Species) and id in reacting and not part.boundary)
        }
        rules = range(len(self.algebraic_rules))
        graph = nx.Graph()
        graph.add_nodes_from(rules)
        for rule, math in enumerate(self.algebraic_rules):
            graph.add_edges_from((rule, id) for id in symbols_in(math) if id in free)
        matching = nx.bipartite.maximum_matching(graph, rules)
        for rule in rules:
            if rule not in matching:
                math = self.algebraic_rules[rule]
                raise Error(f"the algebraic rule 0 = {math} has no variable left to determine")
        return tuple(matching[rule] for rule in rules)

    # At time 0

    def _initial_values(self) -> tuple[dict[str, float], frozenset[str]]:
        stored = [id for id in self.variables if id not in self.rules]
        memo: dict[Expression, Expression] = {}
        starts = {id: fold(self._stored_start(id), _without_delay, memo) for id in stored}
        missing = symbols_in(*starts.values())
        value_of = evaluator(dict.fromkeys(missing, nan), time=0.0)
        unset = frozenset(id for id in stored if missing and symbols_in(starts[id]))
        return {id: float(value_of(start)) for id, start in starts.items()}, unset

    def _stored_start(self, id: str) -> Expression:
        part, factor = self.variables[id], self._stored_per_symbol(id, self.at_start)
        amount = part.initial_amount if isinstance(part, Species) else None
        if amount is not None and factor is not ONE and id not in self.starts:
            return Number(amount)
        return self.at_start(Symbol(id)) * factor

    def _start(self, id: str) -> Expression:
        """The symbol's value at time 0, in numbers. One that has no value stays a symbol."""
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

    def _rate_at_start(self, target: Expression) -> Expression:
        rate = self._rate_of(target)
        return substitution({Symbol(id): self._stored_start(id) for id in symbols_in(rate)})(rate)


def _without_delay(node: Expression, arguments: list[Expression]) -> Expression:
    """Before time 0 only time itself differs from the start."""
    if isinstance(node, Apply) and node.operator == "delay":
        return substitution({TIME: TIME - arguments[1]})(arguments[0])
    return node.with_arguments(arguments)
