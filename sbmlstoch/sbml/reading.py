"""A libSBML document of any level as a `Model`, which is in the terms of Level 3."""

import functools
import math
from dataclasses import replace

import libsbml

from sbmlstoch.model.components import (
    AlgebraicRule,
    Assignment,
    Compartment,
    Constraint,
    Event,
    FunctionDefinition,
    Parameter,
    Reaction,
    Species,
    SpeciesReference,
)
from sbmlstoch.model.expression import TIME, Call, Expression, Number, Symbol, apply, substitution
from sbmlstoch.model.model import Model
from sbmlstoch.model.names import unused_id
from sbmlstoch.sbml import level_1
from sbmlstoch.sbml.annotations import DERIVATIVE, DISTRIBUTION, fragment_of, split_horizon
from sbmlstoch.sbml.elements import Element, Elements, each, fault, tree_in
from sbmlstoch.sbml.units import Units
from sbmlstoch.sbml.validation import check_model

_LISTS = """FunctionDefinitions UnitDefinitions Compartments Species Parameters InitialAssignments
    Rules Constraints Reactions Events"""


def model_in(document: Element) -> tuple[Model, list[str]]:
    """The checked model, and what was assumed in reading it."""
    reading = _Reading(document)
    model = reading.model()
    check_model(model, reading.elements.line_of)
    return model, reading.assumptions


class _Reading:
    def __init__(self, document: Element) -> None:
        self.assumptions: list[str] = []
        self.elements = Elements(document)
        self._document, self._model = document, document.getModel()
        self._level = self.elements.level
        self._units = Units(self._model, self.elements)
        self._level_1_ids = level_1.ids_in(self._model) if self._level == 1 else set()
        self._varying: set[str] = set()
        self._stoichiometry_rules: dict[str, Assignment] = {}

    def model(self) -> Model:
        model = self._read()
        if self._level == 1 and model.algebraic_rules:
            self._varying, self.assumptions = level_1.algebraic_unknowns(model)
            model = self._read()
        return model

    def _read(self) -> Model:
        element, parts, listed = self._model, self.elements.parts, self.elements.listed
        rules = each(element.getListOfRules())
        assignment_rules = parts(self._assignment, (r for r in rules if r.isAssignment()))
        rate_rules = parts(self._assignment, (r for r in rules if r.isRate()))
        events = listed(self._event, element.getListOfEvents())
        updates = (update for event in events for update in event.assignments)
        self._varying |= {a.variable for a in (*assignment_rules, *rate_rules, *updates)}
        reactions = listed(self._reaction, element.getListOfReactions())
        horizon, annotation = split_horizon(element.getAnnotation())
        lists = {f"listOf{name}": getattr(element, f"getListOf{name}")() for name in _LISTS.split()}
        nested = {"sbml": self._document, **{tag: e for tag, e in lists.items() if e.size()}}
        return Model(
            id=element.getId() or "model",
            compartments=listed(self._compartment, element.getListOfCompartments()),
            species=listed(self._species, element.getListOfSpecies()),
            parameters=listed(self._parameter, element.getListOfParameters()),
            reactions=reactions,
            functions=listed(self._function, element.getListOfFunctionDefinitions()),
            initial_assignments=listed(self._start, element.getListOfInitialAssignments()),
            assignment_rules=(*assignment_rules, *self._stoichiometry_rules.values()),
            rate_rules=rate_rules,
            algebraic_rules=parts(self._algebraic_rule, (r for r in rules if r.isAlgebraic())),
            events=events,
            constraints=listed(self._constraint, element.getListOfConstraints()),
            conversion_factor=element.getConversionFactor() or None,
            horizon=horizon,
            metadata=replace(self.elements.metadata(element, nested), annotation=annotation),
            **self._units.of_model(),
        )

    def _math(self, element: Element | None) -> Expression | None:
        if self._level == 1 and element is not None:
            return level_1.formula_in(element, self._level_1_ids)
        return self.elements.math(element)

    def _is_constant(self, element: Element) -> bool:
        """Where the file does not say, as in Level 1, whatever a rule or event sets varies."""
        if self._level == 2 or (self._level == 3 and element.isSetConstant()):
            return bool(element.getConstant())
        return element.getId() not in self._varying

    def _function(self, element: Element) -> FunctionDefinition:
        id, metadata = element.getId(), self.elements.metadata(element)
        arguments = [element.getArgument(i) for i in range(element.getNumArguments())]
        names = tuple(argument.getName() for argument in arguments)
        body = tree_in(element, element.getBody())
        # Older tools wrote an argument named `time` as the symbol for time, also in the body.
        for argument in arguments:
            if body and argument.getType() == libsbml.AST_NAME_TIME:
                body = substitution({TIME: Symbol(argument.getName())})(body)
        marks = metadata.annotation or ""
        if DERIVATIVE in marks and len(names) == 1 and body is Number(math.nan):
            body = apply("rateOf", Symbol(names[0]))
        if DISTRIBUTION in marks:
            self.assumptions.append(
                f"the function {id!r} is annotated as a random draw. Its formula is used as it "
                "stands, with no randomness."
            )
        return FunctionDefinition(id, names, body, metadata=metadata)

    def _compartment(self, element: Element) -> Compartment:
        has_dimensions = self._level < 3 or element.isSetSpatialDimensions()
        return Compartment(
            element.getId(),
            size=element.getSize() if element.isSetSize() or self._level == 1 else None,
            dimensions=element.getSpatialDimensionsAsDouble() if has_dimensions else None,
            constant=self._is_constant(element),
            units=self._units.name(element.getUnits()),
            metadata=self.elements.metadata(element),
        )

    def _species(self, element: Element) -> Species:
        has_concentration = element.isSetInitialConcentration()
        return Species(
            element.getId(),
            compartment=element.getCompartment(),
            initial_amount=element.getInitialAmount() if element.isSetInitialAmount() else None,
            initial_concentration=element.getInitialConcentration() if has_concentration else None,
            only_substance_units=element.getHasOnlySubstanceUnits(),
            boundary=element.getBoundaryCondition(),
            constant=element.getConstant(),
            substance_units=self._units.name(element.getSubstanceUnits()),
            conversion_factor=element.getConversionFactor() or None,
            metadata=self.elements.metadata(element),
        )

    def _parameter(self, element: Element, local: bool = False) -> Parameter:
        return Parameter(
            element.getId(),
            value=element.getValue() if element.isSetValue() else None,
            constant=local or self._is_constant(element),
            units=self._units.name(element.getUnits()),
            metadata=self.elements.metadata(element),
        )

    def _reaction(self, element: Element) -> Reaction:
        id, law, listed = element.getId(), element.getKineticLaw(), self.elements.listed
        reference = functools.partial(self._reference, id)
        local = [] if law is None else map(law.getParameter, range(law.getNumParameters()))
        return Reaction(
            id,
            reactants=listed(reference, element.getListOfReactants()),
            products=listed(reference, element.getListOfProducts()),
            law=None if _is_flux_bounds(formula := self._math(law)) else formula,
            reversible=element.getReversible(),
            modifiers=listed(self._modifier, element.getListOfModifiers()),
            local_parameters=self.elements.parts(lambda p: self._parameter(p, local=True), local),
            fast=element.isSetFast() and element.getFast(),
            compartment=element.getCompartment() or None,
            metadata=self.elements.metadata(element, {"kineticLaw": law}),
        )

    def _reference(self, reaction: str, element: Element) -> SpeciesReference:
        species, id = element.getSpecies(), element.getId() or None
        if not (denominator := element.getDenominator()):
            raise fault(element, "the denominator of a stoichiometry is 0.")
        stoichiometry = element.getStoichiometry() / denominator
        constant = self._level < 3 or self._is_constant(element)
        if self._level == 3 and not element.isSetStoichiometry():
            stoichiometry = None
        elif formula := self._math(element.getStoichiometryMath()):
            id = id or self._unused_id(f"{reaction}_{species}_stoichiometry")
            stoichiometry, constant = None, False
            self._stoichiometry_rules[id] = self.elements.placed(Assignment(id, formula), element)
        metadata = self.elements.metadata(element)
        return SpeciesReference(species, stoichiometry, id, constant, metadata=metadata)

    def _unused_id(self, wanted: str) -> str:
        taken = set(self._stoichiometry_rules)
        while self._model.getElementBySId(id := unused_id(wanted, taken)) is not None:
            taken.add(id)
        return id

    def _modifier(self, element: Element) -> SpeciesReference:
        id, metadata = element.getId() or None, self.elements.metadata(element)
        return SpeciesReference(element.getSpecies(), id=id, metadata=metadata)

    def _start(self, element: Element) -> Assignment:
        metadata = self.elements.description(element)
        return Assignment(element.getSymbol(), self._math(element), metadata=metadata)

    def _assignment(self, element: Element) -> Assignment:
        metadata = self.elements.description(element)
        return Assignment(element.getVariable(), self._math(element), metadata=metadata)

    def _algebraic_rule(self, element: Element) -> AlgebraicRule:
        return AlgebraicRule(self._math(element), metadata=self.elements.description(element))

    def _constraint(self, element: Element) -> Constraint:
        message, metadata = fragment_of(element.getMessage()), self.elements.description(element)
        return Constraint(self._math(element), message, metadata=metadata)

    def _event(self, element: Element) -> Event:
        trigger, delay, priority = element.getTrigger(), element.getDelay(), element.getPriority()
        if trigger is None and not self.elements.is_latest:
            raise fault(element, "the event has no trigger.")
        stated = trigger is not None and self._level == 3
        nested = {"trigger": trigger, "delay": delay, "priority": priority}
        return Event(
            element.getId() or None,
            trigger=self._math(trigger),
            assignments=self.elements.listed(self._assignment, element.getListOfEventAssignments()),
            delay=self._math(delay),
            priority=self._math(priority),
            initial_value=trigger.getInitialValue() if stated else True,
            persistent=trigger.getPersistent() if stated else True,
            values_from_trigger_time=element.getUseValuesFromTriggerTime(),
            metadata=self.elements.metadata(element, nested),
        )


def _is_flux_bounds(law: Expression | None) -> bool:
    """Some constraint-based models list their bounds in the place of a rate law."""
    return isinstance(law, Call) and law.function == "LOWER_BOUND"
