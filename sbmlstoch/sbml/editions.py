"""A model restated to fit one level and version of SBML, or the reason why it cannot be."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from sbmlstoch.errors import Error, listing
from sbmlstoch.model.components import Assignment, Metadata, Reaction, Species, SpeciesReference
from sbmlstoch.model.expression import Expression, Number, Symbol, symbols_in, uses
from sbmlstoch.model.model import Model
from sbmlstoch.model.names import unused_id
from sbmlstoch.sbml.level_2 import in_level_2, obstacles_to_level_2
from sbmlstoch.sbml.older_math import older_math
from sbmlstoch.sbml.writing import Edition

LATEST = (3, 2)
_NUMBERS = {
    "compartments": ("size",),
    "species": ("initial_amount", "initial_concentration"),
    "parameters": ("value",),
}


def name_of(edition: Edition) -> str:
    return f"Level {edition[0]} Version {edition[1]}"


def fitted(model: Model, edition: Edition) -> Model:
    """The model with the same meaning, in what this edition has."""
    if obstacles := list(_obstacles(model, edition)):
        advice = "Save it without naming a level or a version."
        raise Error(f"{model.label}: SBML {name_of(edition)} has no {listing(obstacles)}. {advice}")
    model = _with_modifiers(_without_subnormal_values(model))
    taken = {*model.variables, *(p.id for p in (*model.reactions, *model.functions, *model.events))}
    model = replace(model, id=unused_id(model.id, taken))
    if edition != LATEST:
        model = _in_older_math(_without_empty_parts(model), edition)
    return in_level_2(model) if edition[0] == 2 else model


def _obstacles(model: Model, edition: Edition) -> Iterator[str]:
    if edition == LATEST and (fast := [r.id for r in model.reactions if r.fast]):
        yield f"fast reactions ({listing(fast)})"
    if edition != LATEST and uses("rateOf", *model.formulas()):
        yield "rateOf"
    if edition[0] == 2:
        yield from obstacles_to_level_2(model)


def _with_modifiers(model: Model) -> Model:
    """SBML wants each species in a rate law listed in its reaction, as Level 1 could not."""

    def completed(reaction: Reaction) -> Reaction:
        listed = {r.species for r in (*reaction.reactants, *reaction.products, *reaction.modifiers)}
        listed |= {parameter.id for parameter in reaction.local_parameters}
        missing = [
            SpeciesReference(id)
            for id in (symbols_in(reaction.law) if reaction.law else ())
            if isinstance(model.variables.get(id), Species) and id not in listed
        ]
        return replace(reaction, modifiers=(*reaction.modifiers, *missing))

    return replace(model, reactions=tuple(map(completed, model.reactions)))


def _without_subnormal_values(model: Model) -> Model:
    """libSBML reads a number below 2.2e-308 in a formula, but not in an attribute."""
    starts = list(model.initial_assignments)
    assigned = {a.variable for a in (*starts, *model.assignment_rules) if a.math}

    def moved(part: Any, attribute: str) -> Any:
        value = getattr(part, attribute)
        if not (value and abs(value) < sys.float_info.min):
            return part
        if part.id not in assigned:
            starts.append(Assignment(part.id, _as_symbol(model, part, Number(value))))
        return replace(part, **{attribute: None})

    changes: dict[str, Any] = {group: getattr(model, group) for group in _NUMBERS}
    for group, attributes in _NUMBERS.items():
        for attribute in attributes:
            changes[group] = tuple(moved(part, attribute) for part in changes[group])
    for reaction in model.reactions:
        for parameter in reaction.local_parameters:
            if parameter.value and abs(parameter.value) < sys.float_info.min:
                raise Error(
                    f"{model.label}: libSBML cannot read back {parameter.value:g}, the value of "
                    f"{reaction.id}.{parameter.id}. Set it to 0."
                )
    return replace(model, initial_assignments=tuple(starts), **changes)


def _as_symbol(model: Model, part: object, value: Expression) -> Expression:
    """A stated initial value as what the part's symbol means."""
    if isinstance(part, Species) and model.is_amount(part) != (part.initial_amount is not None):
        size = Symbol(part.compartment)
        return value * size if model.is_amount(part) else value / size
    return value


def _without_empty_parts(model: Model) -> Model:
    """Only the latest edition allows a part without its formula. Such a part has no effect."""

    def filled(parts: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(part for part in parts if part.math)

    groups = (
        "initial_assignments",
        "assignment_rules",
        "rate_rules",
        "algebraic_rules",
        "constraints",
    )
    changes: dict[str, Any] = {group: filled(getattr(model, group)) for group in groups}
    return replace(
        model,
        functions=tuple(function for function in model.functions if function.body),
        reactions=tuple(
            r if r.law else replace(r, local_parameters=(), law_metadata=Metadata())
            for r in model.reactions
        ),
        events=tuple(
            replace(e, assignments=filled(e.assignments)) for e in model.events if e.trigger
        ),
        **changes,
    )


def _in_older_math(model: Model, edition: Edition) -> Model:
    number, condition, body = older_math(model.functions, edition)

    def each(parts: tuple[Any, ...], **rewrites: Callable[[Expression], Expression]) -> Any:
        def rewritten(part: Any) -> Any:
            formulas = {name: getattr(part, name) for name in rewrites}
            return replace(part, **{name: f and rewrites[name](f) for name, f in formulas.items()})

        return tuple(map(rewritten, parts))

    events = tuple(replace(e, assignments=each(e.assignments, math=number)) for e in model.events)
    return replace(
        model,
        functions=each(model.functions, body=body),
        reactions=each(model.reactions, law=number),
        initial_assignments=each(model.initial_assignments, math=number),
        assignment_rules=each(model.assignment_rules, math=number),
        rate_rules=each(model.rate_rules, math=number),
        algebraic_rules=each(model.algebraic_rules, math=number),
        constraints=each(model.constraints, math=condition),
        events=each(events, trigger=condition, delay=number, priority=number),
    )
