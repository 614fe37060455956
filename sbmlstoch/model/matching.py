"""Which variable each algebraic rule determines."""

from collections.abc import Mapping, Sequence

from sbmlstoch.errors import Error
from sbmlstoch.model.components import Compartment, Parameter, Species
from sbmlstoch.model.expression import Apply, Expression, Symbol
from sbmlstoch.model.model import Model


def algebraic_variables(
    model: Model, rules: Sequence[Expression], definitions: Mapping[str, Expression]
) -> tuple[str, ...]:
    """Match each rule with a variable that nothing else determines.

    `definitions` has the assignment rules and rate laws. Where there is a choice, the variables
    that look most like unknowns are taken.
    """
    if not rules:
        return ()
    free = _free_variables(model)
    named = [symbols_read(rule, {}) for rule in rules]
    reached = [symbols_read(rule, definitions) for rule in rules]
    solved_by: dict[int, str] = {}

    def place(id: str, tried: set[int]) -> bool:
        """Kuhn's augmenting path. A variable that has a rule keeps one."""
        mine = [rule for rule, ids in enumerate(reached) if id in ids]
        for rule in sorted(mine, key=solved_by.__contains__):
            if rule not in tried:
                tried.add(rule)
                if rule not in solved_by or place(solved_by[rule], tried):
                    solved_by[rule] = id
                    return True
        return False

    for id in sorted(free, key=lambda id: (not any(id in ids for ids in named), free[id])):
        place(id, set())
    for index, rule in enumerate(rules):
        if index not in solved_by:
            raise Error(f"the algebraic rule 0 = {rule} has no variable left to determine")
    return tuple(solved_by[index] for index in range(len(rules)))


def _free_variables(model: Model) -> dict[str, tuple[bool, ...]]:
    """Each with the reasons to think that it is not meant as an unknown, the weightiest first."""
    ruled = {rule.variable for rule in (*model.assignment_rules, *model.rate_rules) if rule.math}
    reacting = {r.species for x in model.reactions for r in (*x.reactants, *x.products)}
    assigned = {assignment.variable for event in model.events for assignment in event.assignments}
    started = {assignment.variable for assignment in model.initial_assignments}
    free: dict[str, tuple[bool, ...]] = {}
    for id, part in model.variables.items():
        boundary = isinstance(part, Species) and part.boundary
        if not (part.constant or id in ruled or (id in reacting and not boundary)):
            has_value = id in started or _has_value(part)
            free[id] = (id in assigned, has_value, isinstance(part, Compartment), boundary)
    return free


def _has_value(part: object) -> bool:
    match part:
        case Species(initial_amount=None, initial_concentration=None):
            return False
        case Parameter(value=None) | Compartment(size=None):
            return False
    return True


def symbols_read(rule: Expression, definitions: Mapping[str, Expression]) -> set[str]:
    """The ids whose present values the rule reads, also through the definitions."""
    seen, waiting = {rule}, [rule]
    while waiting:
        node = waiting.pop()
        if isinstance(node, Symbol):
            parts = [definitions[node.id]] if node.id in definitions else []
        else:
            skipped = isinstance(node, Apply) and node.operator in ("rateOf", "delay")
            parts = list(node.arguments[skipped:])
        waiting += [part for part in parts if part not in seen]
        seen.update(parts)
    return {node.id for node in seen if isinstance(node, Symbol)}
