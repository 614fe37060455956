"""A libSBML model of any level as a `Model`, which is in the terms of Level 3."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import libsbml

from sbmlstoch.errors import Error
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
    Unit,
    UnitDefinition,
)
from sbmlstoch.model.expression import Expression
from sbmlstoch.model.model import Model
from sbmlstoch.sbml.annotations import fragment_of, split_horizon
from sbmlstoch.sbml.syntax_trees import expression_of

Element = Any  # a libsbml.SBase

BUILT_IN_UNITS = {
    "substance": Unit("mole"),
    "time": Unit("second"),
    "volume": Unit("litre"),
    "area": Unit("metre", 2),
    "length": Unit("metre"),
}
_SPELLINGS = {"liter": "litre", "meter": "metre"}


def model_of(element: Element, source: str) -> Model:
    return _Reading(element).model(source)


class _Reading:
    def __init__(self, element: Element) -> None:
        self.element = element
        self.level: int = element.getLevel()
        self.rules = _each(element.getListOfRules())
        self.stoichiometry_rules: list[Assignment] = []

    def model(self, source: str) -> Model:
        element = self.element
        reactions = self._all(self._reaction, element.getListOfReactions())
        horizon, annotation = split_horizon(element.getAnnotation())
        return Model(
            id=element.getId() or "model",
            compartments=self._all(self._compartment, element.getListOfCompartments()),
            species=self._all(self._species, element.getListOfSpecies()),
            parameters=self._all(self._parameter, element.getListOfParameters()),
            reactions=reactions,
            functions=self._all(self._function, element.getListOfFunctionDefinitions()),
            initial_assignments=self._all(self._start, element.getListOfInitialAssignments()),
            assignment_rules=(
                *(self._assignment(rule) for rule in self.rules if rule.isAssignment()),
                *self.stoichiometry_rules,
            ),
            rate_rules=tuple(self._assignment(rule) for rule in self.rules if rule.isRate()),
            algebraic_rules=tuple(
                AlgebraicRule(_math(rule), metadata=self._metadata(rule))
                for rule in self.rules
                if rule.isAlgebraic()
            ),
            events=self._all(self._event, element.getListOfEvents()),
            constraints=self._all(self._constraint, element.getListOfConstraints()),
            conversion_factor=element.getConversionFactor() or None,
            horizon=horizon,
            metadata=replace(self._metadata(element), annotation=annotation),
            source=source,
            **self._units(),
        )

    def _all(self, read: Callable[[Element], Any], elements: Element) -> tuple[Any, ...]:
        return tuple(map(read, _each(elements)))

    def _metadata(self, element: Element) -> Metadata:
        return Metadata(
            name=element.getName() or None if self.level > 1 else None,
            metaid=element.getMetaId() or None,
            sbo_term=element.getSBOTerm() if element.isSetSBOTerm() else None,
            notes=fragment_of(element.getNotes()),
            annotation=fragment_of(element.getAnnotation()),
        )

    def _units(self) -> dict[str, Any]:
        element = self.element
        definitions = self._all(self._unit_definition, element.getListOfUnitDefinitions())
        if self.level == 3:
            names = {
                f"{quantity}_units": getattr(element, f"get{quantity.title()}Units")() or None
                for quantity in (*BUILT_IN_UNITS, "extent")
            }
            return {"unit_definitions": definitions, **names}
        defined = {definition.id for definition in definitions}
        definitions += tuple(
            UnitDefinition(id, (unit,)) for id, unit in BUILT_IN_UNITS.items() if id not in defined
        )
        names = {f"{quantity}_units": quantity for quantity in BUILT_IN_UNITS}
        return {"unit_definitions": definitions, "extent_units": "substance", **names}

    def _unit_definition(self, element: Element) -> UnitDefinition:
        units = self._all(self._unit, element.getListOfUnits())
        return UnitDefinition(element.getId(), units, metadata=self._metadata(element))

    def _unit(self, element: Element) -> Unit:
        kind = libsbml.UnitKind_toString(element.getKind())
        return Unit(
            _SPELLINGS.get(kind, kind),
            element.getExponentAsDouble(),
            element.getScale(),
            element.getMultiplier(),
            metadata=self._metadata(element),
        )

    def _function(self, element: Element) -> FunctionDefinition:
        parameters = (element.getArgument(i).getName() for i in range(element.getNumArguments()))
        body = expression_of(element.getBody())
        return FunctionDefinition(
            element.getId(), tuple(parameters), body, metadata=self._metadata(element)
        )

    def _compartment(self, element: Element) -> Compartment:
        has_dimensions = self.level < 3 or element.isSetSpatialDimensions()
        return Compartment(
            element.getId(),
            element.getSize() if element.isSetSize() or self.level == 1 else None,
            element.getSpatialDimensionsAsDouble() if has_dimensions else None,
            self._is_constant(element),
            element.getUnits() or None,
            metadata=self._metadata(element),
        )

    def _species(self, element: Element) -> Species:
        return Species(
            element.getId(),
            element.getCompartment(),
            element.getInitialAmount() if element.isSetInitialAmount() else None,
            element.getInitialConcentration() if element.isSetInitialConcentration() else None,
            element.getHasOnlySubstanceUnits(),
            element.getBoundaryCondition(),
            element.getConstant(),
            element.getSubstanceUnits() or None,
            element.getConversionFactor() or None,
            metadata=self._metadata(element),
        )

    def _parameter(self, element: Element, local: bool = False) -> Parameter:
        return Parameter(
            element.getId(),
            element.getValue() if element.isSetValue() else None,
            local or self._is_constant(element),
            element.getUnits() or None,
            metadata=self._metadata(element),
        )

    def _is_constant(self, element: Element) -> bool:
        """Level 1 has no such attribute: there, whatever a rule may determine varies."""
        if self.level > 1:
            return bool(element.getConstant())
        id = element.getId()
        return not any(rule.getVariable() == id for rule in self.rules)

    def _reaction(self, element: Element) -> Reaction:
        id, law = element.getId(), element.getKineticLaw()
        local = [] if law is None else [law.getParameter(i) for i in range(law.getNumParameters())]
        return Reaction(
            id,
            tuple(self._reference(id, r) for r in _each(element.getListOfReactants())),
            tuple(self._reference(id, r) for r in _each(element.getListOfProducts())),
            _math(law),
            element.getReversible(),
            self._all(self._modifier, element.getListOfModifiers()),
            tuple(self._parameter(parameter, local=True) for parameter in local),
            element.isSetFast() and element.getFast(),
            element.getCompartment() or None,
            Metadata() if law is None else self._metadata(law),
            metadata=self._metadata(element),
        )

    def _reference(self, reaction: str, element: Element) -> SpeciesReference:
        species, id = element.getSpecies(), element.getId() or None
        stoichiometry = element.getStoichiometry() / element.getDenominator()
        constant = self.level < 3 or element.getConstant()
        if self.level == 3 and not element.isSetStoichiometry():
            stoichiometry = None
        elif math := _math(element.getStoichiometryMath()):
            id = id or self._unused_id(f"{reaction}_{species}_stoichiometry")
            stoichiometry, constant = None, False
            self.stoichiometry_rules.append(Assignment(id, math))
        metadata = self._metadata(element)
        return SpeciesReference(species, stoichiometry, id, constant, metadata=metadata)

    def _unused_id(self, wanted: str) -> str:
        made = {rule.variable for rule in self.stoichiometry_rules}
        ids: Iterator[str] = (f"{wanted}{n if n > 1 else ''}" for n in itertools.count(1))
        return next(id for id in ids if id not in made and self.element.getElementBySId(id) is None)

    def _modifier(self, element: Element) -> SpeciesReference:
        id = element.getId() or None
        return SpeciesReference(element.getSpecies(), id=id, metadata=self._metadata(element))

    def _start(self, element: Element) -> Assignment:
        return Assignment(element.getSymbol(), _math(element), metadata=self._metadata(element))

    def _assignment(self, element: Element) -> Assignment:
        return Assignment(element.getVariable(), _math(element), metadata=self._metadata(element))

    def _constraint(self, element: Element) -> Constraint:
        message = element.getMessageString() or None
        return Constraint(_math(element), message, metadata=self._metadata(element))

    def _event(self, element: Element) -> Event:
        trigger = element.getTrigger()
        stated = trigger is not None and self.level == 3
        return Event(
            element.getId() or None,
            _math(trigger),
            self._all(self._assignment, element.getListOfEventAssignments()),
            _math(element.getDelay()),
            _math(element.getPriority()),
            trigger.getInitialValue() if stated else True,
            trigger.getPersistent() if stated else True,
            element.getUseValuesFromTriggerTime(),
            metadata=self._metadata(element),
        )


def _each(elements: Element) -> list[Element]:
    return [elements.get(i) for i in range(elements.size())]


def _math(element: Element | None) -> Expression | None:
    if element is None:
        return None
    try:
        return expression_of(element.getMath())
    except Error as error:
        raise Error(f"line {element.getLine()}: {error}") from None
