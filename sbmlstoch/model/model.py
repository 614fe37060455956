"""The model: what a file says."""

import functools
import math
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from sbmlstoch.display import Block, Displayed, Heading, Table, counted
from sbmlstoch.errors import Error, unknown
from sbmlstoch.model.components import (
    AlgebraicRule,
    Assignment,
    Compartment,
    Constraint,
    Event,
    FunctionDefinition,
    Metadata,
    Parameter,
    Reaction,
    Species,
    SpeciesReference,
    UnitDefinition,
)
from sbmlstoch.model.expression import Expression
from sbmlstoch.model.formula import reaction_formula

_MOST_ROWS = 30


@dataclass(frozen=True, repr=False, kw_only=True)
class Model(Displayed):
    """An immutable reaction model, in the terms of SBML Level 3."""

    id: str = "model"
    compartments: tuple[Compartment, ...] = ()
    species: tuple[Species, ...] = ()
    parameters: tuple[Parameter, ...] = ()
    reactions: tuple[Reaction, ...] = ()
    functions: tuple[FunctionDefinition, ...] = ()
    initial_assignments: tuple[Assignment, ...] = ()
    assignment_rules: tuple[Assignment, ...] = ()
    rate_rules: tuple[Assignment, ...] = ()
    algebraic_rules: tuple[AlgebraicRule, ...] = ()
    events: tuple[Event, ...] = ()
    constraints: tuple[Constraint, ...] = ()
    unit_definitions: tuple[UnitDefinition, ...] = ()
    substance_units: str | None = None
    extent_units: str | None = None
    time_units: str | None = None
    volume_units: str | None = None
    area_units: str | None = None
    length_units: str | None = None
    conversion_factor: str | None = None
    horizon: float | None = None
    """The time to run to where the user names none."""
    metadata: Metadata = field(default_factory=Metadata)
    container_metadata: tuple[tuple[str, Metadata], ...] = ()
    """That of the elements `sbml`, `listOfSpecies` and the like, by their tags."""
    omitted: tuple[str, ...] = field(default=(), compare=False)
    """What the file holds and the model does not, such as a layout. No solver would use it."""
    source: str = field(default="", compare=False)
    """The file that the model came from."""

    @property
    def label(self) -> str:
        """What messages call the model."""
        return self.source or self.id

    def with_values(self, values: Mapping[str, float]) -> "Model":
        """A copy with other parameters, compartment sizes, stoichiometries or initial values.

        A value is what the symbol means in the model: for a species, its amount or its
        concentration. It replaces an initial assignment. A local parameter is `reaction.id`.

        >>> import sbmlstoch as ss
        >>> ss.load("enzyme").with_values({"k1": 0.004, "S": 300}).species[0].initial_amount
        300.0
        """
        if not hasattr(values, "items"):
            raise Error(f"with_values takes values by id, as in {{'k': 2}}, not {values!r:.60}.")
        new = {id: self._checked_value(id, value) for id, value in values.items()}

        def set_in(parts: tuple[Any, ...], attribute: str, prefix: str = "") -> tuple[Any, ...]:
            return tuple(
                replace(part, **{attribute: new[prefix + part.id]})
                if part.id and prefix + part.id in new
                else part
                for part in parts
            )

        def started(species: Species) -> Species:
            amount = self.is_amount(species)
            return replace(
                species,
                initial_amount=new[species.id] if amount else None,
                initial_concentration=None if amount else new[species.id],
            )

        return replace(
            self,
            compartments=set_in(self.compartments, "size"),
            parameters=set_in(self.parameters, "value"),
            species=tuple(started(s) if s.id in new else s for s in self.species),
            reactions=tuple(
                replace(
                    reaction,
                    reactants=set_in(reaction.reactants, "stoichiometry"),
                    products=set_in(reaction.products, "stoichiometry"),
                    local_parameters=set_in(reaction.local_parameters, "value", f"{reaction.id}."),
                )
                for reaction in self.reactions
            ),
            initial_assignments=tuple(a for a in self.initial_assignments if a.variable not in new),
        )

    @functools.cached_property
    def variables(self) -> Mapping[str, Compartment | Species | Parameter | SpeciesReference]:
        """Every part that has a value, by id. A local parameter's is `reaction.id`."""
        found: dict[str, Compartment | Species | Parameter | SpeciesReference] = {}
        for parts in (self.species, self.compartments, self.parameters):
            found |= {part.id: part for part in parts}
        for reaction in self.reactions:
            found |= {r.id: r for r in (*reaction.reactants, *reaction.products) if r.id}
            found |= {f"{reaction.id}.{p.id}": p for p in reaction.local_parameters}
        return found

    def formulas(self) -> list[Expression]:
        """All of its mathematics, the bodies of functions included."""
        updates = (update for event in self.events for update in event.assignments)
        assignments = (
            *self.initial_assignments,
            *self.assignment_rules,
            *self.rate_rules,
            *updates,
        )
        formulas = [
            *(function.body for function in self.functions),
            *(reaction.law for reaction in self.reactions),
            *(assignment.math for assignment in assignments),
            *(rule.math for rule in self.algebraic_rules),
            *(constraint.math for constraint in self.constraints),
            *(f for event in self.events for f in (event.trigger, event.delay, event.priority)),
        ]
        return list(filter(None, formulas))

    def is_amount(self, species: Species) -> bool:
        """Whether the symbol of this species is an amount, and not a concentration."""
        home = self.variables.get(species.compartment)
        pointlike = isinstance(home, Compartment) and home.dimensions == 0 and home.size is None
        return species.only_substance_units or pointlike

    def _checked_value(self, id: str, value: object) -> float:
        if id not in self.variables:
            raise unknown("species, parameter or compartment", id, self.variables, self.label)
        if any(rule.variable == id and rule.math for rule in self.assignment_rules):
            raise Error(f"{self.label}: a rule sets {id!r} at all times. Change what it reads.")
        if not isinstance(value, numbers.Real) or math.isnan(value):
            raise Error(f"{self.label}: the value of {id!r} must be a number, not {value!r}.")
        return float(value)

    def __getstate__(self) -> dict[str, Any]:
        return {part.name: getattr(self, part.name) for part in fields(self)}

    def _blocks(self) -> Iterator[Block]:
        rules = len(self.assignment_rules) + len(self.rate_rules) + len(self.algebraic_rules)
        sizes = [
            counted(len(self.species), "species", "species"),
            counted(len(self.reactions), "reaction"),
            *([counted(rules, "rule")] if rules else []),
            *([counted(len(self.events), "event")] if self.events else []),
        ]
        yield Heading(f"{self.metadata.name or self.id}: {', '.join(sizes)}")
        rows = [(r.id, _equation(r), r.law and str(r.law)) for r in self.reactions[:_MOST_ROWS]]
        if rows:
            yield Table(("id", "reaction", "rate law"), rows)
        if len(self.reactions) > _MOST_ROWS:
            yield f"And {counted(len(self.reactions) - _MOST_ROWS, 'more reaction')}."


def _equation(reaction: Reaction) -> str:
    reactants, products = (
        [(r.species, 1 if r.stoichiometry is None else r.stoichiometry) for r in side]
        for side in (reaction.reactants, reaction.products)
    )
    return reaction_formula(reactants, products, reaction.reversible)
