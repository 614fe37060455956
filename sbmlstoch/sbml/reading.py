"""A libSBML document of any level as a `Model`, which is in the terms of Level 3."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, TypeVar

import libsbml

from sbmlstoch.errors import Error
from sbmlstoch.model.components import (
    AlgebraicRule,
    Assignment,
    Compartment,
    Component,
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
from sbmlstoch.model.expression import Call, Expression, Number, Symbol, apply
from sbmlstoch.model.model import Model
from sbmlstoch.model.names import unused_id
from sbmlstoch.sbml.annotations import DERIVATIVE, DISTRIBUTION, fragment_of, split_horizon
from sbmlstoch.sbml.level_1 import algebraic_unknowns
from sbmlstoch.sbml.syntax_trees import expression_of
from sbmlstoch.sbml.units import BUILT_IN_UNITS, modern_name

Element = Any  # a libsbml.SBase
Part = TypeVar("Part", bound=Component)

_NO_METADATA = Metadata()
_LISTS = """FunctionDefinitions UnitDefinitions Compartments Species Parameters InitialAssignments
    Rules Constraints Reactions Events"""


class Reading:
    def __init__(self, document: Element) -> None:
        self.assumptions: list[str] = []
        self._document, self._model = document, document.getModel()
        self._level: int = document.getLevel()
        self._is_latest = (self._level, document.getVersion()) >= (3, 2)
        self._lines: dict[int, tuple[Component, int]] = {}
        self._varying: set[str] = set()
        self._stoichiometry_rules: dict[str, Assignment] = {}

    def model(self) -> Model:
        model = self._read()
        if self._level == 1 and model.algebraic_rules:
            self._varying, self.assumptions = algebraic_unknowns(model)
            model = self._read()
        return model

    def line_of(self, part: Component) -> int | None:
        return self._lines.get(id(part), (part, None))[1]

    def _read(self) -> Model:
        element = self._model
        rules = _each(element.getListOfRules())
        assignment_rules = self._all(self._assignment, (r for r in rules if r.isAssignment()))
        rate_rules = self._all(self._assignment, (r for r in rules if r.isRate()))
        events = self._all(self._event, _each(element.getListOfEvents()))
        updates = (update for event in events for update in event.assignments)
        self._varying |= {a.variable for a in (*assignment_rules, *rate_rules, *updates)}
        reactions = self._all(self._reaction, _each(element.getListOfReactions()))
        horizon, annotation = split_horizon(element.getAnnotation())
        return Model(
            id=element.getId() or "model",
            compartments=self._all(self._compartment, _each(element.getListOfCompartments())),
            species=self._all(self._species, _each(element.getListOfSpecies())),
            parameters=self._all(self._parameter, _each(element.getListOfParameters())),
            reactions=reactions,
            functions=self._all(self._function, _each(element.getListOfFunctionDefinitions())),
            initial_assignments=self._all(
                self._start, _each(element.getListOfInitialAssignments())
            ),
            assignment_rules=(*assignment_rules, *self._stoichiometry_rules.values()),
            rate_rules=rate_rules,
            algebraic_rules=self._all(self._algebraic_rule, (r for r in rules if r.isAlgebraic())),
            events=events,
            constraints=self._all(self._constraint, _each(element.getListOfConstraints())),
            conversion_factor=element.getConversionFactor() or None,
            horizon=horizon,
            metadata=replace(self._metadata(element), annotation=annotation),
            container_metadata=self._containers(),
            **self._units(),
        )

    def _all(
        self, read: Callable[[Element], Part], elements: Iterable[Element]
    ) -> tuple[Part, ...]:
        return tuple(self._placed(read(element), element) for element in elements)

    def _placed(self, part: Part, element: Element) -> Part:
        self._lines[id(part)] = part, element.getLine()
        return part

    def _metadata(self, element: Element | None, own_id: bool = True) -> Metadata:
        if element is None:
            return _NO_METADATA
        sbo_term = element.getSBOTerm()
        return Metadata(
            name=element.getName() or None if self._level > 1 else None,
            metaid=element.getMetaId() or None,
            sbo_term=sbo_term if sbo_term >= 0 else None,
            notes=fragment_of(element.getNotes()),
            annotation=fragment_of(element.getAnnotation()),
            id=element.getIdAttribute() or None if self._is_latest and not own_id else None,
        )

    def _description(self, element: Element | None) -> Metadata:
        """The metadata of an element that can have an id only from Level 3 Version 2 on."""
        return self._metadata(element, own_id=False)

    def _containers(self) -> tuple[tuple[str, Metadata], ...]:
        lists = {f"listOf{n}": getattr(self._model, f"getListOf{n}")() for n in _LISTS.split()}
        elements = {"sbml": self._document, **{tag: e for tag, e in lists.items() if e.size()}}
        described = ((tag, self._description(element)) for tag, element in elements.items())
        return tuple(pair for pair in described if pair[1] != _NO_METADATA)

    def _units(self) -> dict[str, Any]:
        element = self._model
        definitions = self._all(self._unit_definition, _each(element.getListOfUnitDefinitions()))
        if self._level == 3:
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

    def _unit_name(self, name: str) -> str | None:
        is_defined = not name or self._model.getUnitDefinition(name) is not None
        return name or None if is_defined else modern_name(name)

    def _unit_definition(self, element: Element) -> UnitDefinition:
        units = self._all(self._unit, _each(element.getListOfUnits()))
        return UnitDefinition(element.getId(), units, metadata=self._metadata(element))

    def _unit(self, element: Element) -> Unit:
        has_defaults = self._level < 3
        return Unit(
            modern_name(libsbml.UnitKind_toString(element.getKind())),
            element.getExponentAsDouble() if has_defaults or element.isSetExponent() else 1.0,
            element.getScale() if has_defaults or element.isSetScale() else 0,
            element.getMultiplier() if has_defaults or element.isSetMultiplier() else 1.0,
            metadata=self._description(element),
        )

    def _function(self, element: Element) -> FunctionDefinition:
        id, metadata = element.getId(), self._metadata(element)
        names = tuple(element.getArgument(i).getName() for i in range(element.getNumArguments()))
        body = _expression(element, element.getBody())
        marks = metadata.annotation or ""
        if DERIVATIVE in marks and len(names) == 1 and body is Number(math.nan):
            body = apply("rateOf", Symbol(names[0]))
        if DISTRIBUTION in marks:
            self.assumptions.append(
                f"the function {id!r} is annotated as a random draw. Its formula is used as it "
                "stands, with no randomness."
            )
        return FunctionDefinition(id, names, body, metadata=metadata)

    def _is_constant(self, element: Element) -> bool:
        """Where the file does not say, as in Level 1, whatever a rule or event sets varies."""
        if self._level == 2 or (self._level == 3 and element.isSetConstant()):
            return bool(element.getConstant())
        return element.getId() not in self._varying

    def _compartment(self, element: Element) -> Compartment:
        has_dimensions = self._level < 3 or element.isSetSpatialDimensions()
        return Compartment(
            element.getId(),
            element.getSize() if element.isSetSize() or self._level == 1 else None,
            element.getSpatialDimensionsAsDouble() if has_dimensions else None,
            self._is_constant(element),
            self._unit_name(element.getUnits()),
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
            self._unit_name(element.getSubstanceUnits()),
            element.getConversionFactor() or None,
            metadata=self._metadata(element),
        )

    def _parameter(self, element: Element, local: bool = False) -> Parameter:
        return Parameter(
            element.getId(),
            element.getValue() if element.isSetValue() else None,
            local or self._is_constant(element),
            self._unit_name(element.getUnits()),
            metadata=self._metadata(element),
        )

    def _reaction(self, element: Element) -> Reaction:
        id, law = element.getId(), element.getKineticLaw()
        local = [] if law is None else map(law.getParameter, range(law.getNumParameters()))
        return Reaction(
            id,
            self._all(lambda r: self._reference(id, r), _each(element.getListOfReactants())),
            self._all(lambda r: self._reference(id, r), _each(element.getListOfProducts())),
            None if _is_flux_bounds(formula := self._math(law)) else formula,
            element.getReversible(),
            self._all(self._modifier, _each(element.getListOfModifiers())),
            self._all(lambda parameter: self._parameter(parameter, local=True), local),
            element.isSetFast() and element.getFast(),
            element.getCompartment() or None,
            self._description(law),
            metadata=self._metadata(element),
        )

    def _reference(self, reaction: str, element: Element) -> SpeciesReference:
        species, id = element.getSpecies(), element.getId() or None
        if not element.getDenominator():
            raise Error(f"line {element.getLine()}: the denominator of a stoichiometry is 0.")
        stoichiometry = element.getStoichiometry() / element.getDenominator()
        constant = self._level < 3 or self._is_constant(element)
        if self._level == 3 and not element.isSetStoichiometry():
            stoichiometry = None
        elif formula := self._math(element.getStoichiometryMath()):
            id = id or self._unused_id(f"{reaction}_{species}_stoichiometry")
            stoichiometry, constant = None, False
            self._stoichiometry_rules[id] = self._placed(Assignment(id, formula), element)
        metadata = self._metadata(element)
        return SpeciesReference(species, stoichiometry, id, constant, metadata=metadata)

    def _unused_id(self, wanted: str) -> str:
        taken = set(self._stoichiometry_rules)
        while self._model.getElementBySId(id := unused_id(wanted, taken)) is not None:
            taken.add(id)
        return id

    def _modifier(self, element: Element) -> SpeciesReference:
        id = element.getId() or None
        return SpeciesReference(element.getSpecies(), id=id, metadata=self._metadata(element))

    def _start(self, element: Element) -> Assignment:
        metadata = self._description(element)
        return Assignment(element.getSymbol(), self._math(element), metadata=metadata)

    def _assignment(self, element: Element) -> Assignment:
        metadata = self._description(element)
        return Assignment(element.getVariable(), self._math(element), metadata=metadata)

    def _algebraic_rule(self, element: Element) -> AlgebraicRule:
        return AlgebraicRule(self._math(element), metadata=self._description(element))

    def _constraint(self, element: Element) -> Constraint:
        message = fragment_of(element.getMessage())
        return Constraint(self._math(element), message, metadata=self._description(element))

    def _event(self, element: Element) -> Event:
        trigger, delay, priority = element.getTrigger(), element.getDelay(), element.getPriority()
        if trigger is None and not self._is_latest:
            raise Error(f"line {element.getLine()}: the event has no trigger.")
        stated = trigger is not None and self._level == 3
        return Event(
            element.getId() or None,
            self._math(trigger),
            self._all(self._assignment, _each(element.getListOfEventAssignments())),
            self._math(delay),
            self._math(priority),
            trigger.getInitialValue() if stated else True,
            trigger.getPersistent() if stated else True,
            element.getUseValuesFromTriggerTime(),
            *map(self._description, (trigger, delay, priority)),
            metadata=self._metadata(element),
        )

    def _math(self, element: Element | None) -> Expression | None:
        if element is None:
            return None
        formula = _expression(element, element.getMath())
        if formula is None and not self._is_latest and element.getElementName() != "kineticLaw":
            raise Error(f"line {element.getLine()}: <{element.getElementName()}> has no formula.")
        if formula is None and self._level == 1:
            raise Error(f"line {element.getLine()}: the formula of the rate law cannot be read.")
        return formula


def _each(elements: Element) -> list[Element]:
    return [elements.get(i) for i in range(elements.size())]


def _is_flux_bounds(law: Expression | None) -> bool:
    """Some constraint-based models list their bounds in the place of a rate law."""
    return isinstance(law, Call) and law.function == "LOWER_BOUND"


def _expression(owner: Element, tree: Any) -> Expression | None:
    try:
        return expression_of(tree)
    except Error as error:
        raise Error(f"line {owner.getLine()}: {error}") from None
