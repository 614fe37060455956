"""Level 1 does not say which parameters and compartments vary. Its rules have to tell."""

from sbmlstoch.errors import listing
from sbmlstoch.model.components import Compartment, Parameter, Species
from sbmlstoch.model.expression import symbols_in
from sbmlstoch.model.model import Model


def algebraic_unknowns(model: Model) -> tuple[set[str], list[str]]:
    """The constants that algebraic rules must determine, and what is assumed in choosing them."""
    ruled = {rule.variable for rule in (*model.assignment_rules, *model.rate_rules)}
    reacting = {r.species for x in model.reactions for r in (*x.reactants, *x.products)}
    unknowns: set[str] = set()
    assumptions = []
    for math in (rule.math for rule in model.algebraic_rules if rule.math):
        read = [model.variables.get(id) for id in symbols_in(math) if id not in ruled | unknowns]
        if any(isinstance(s, Species) and s.id not in reacting for s in read):
            continue
        parameters = [part for part in read if isinstance(part, Parameter)]
        choices = (
            [parameter.id for parameter in parameters if parameter.value is None]
            or [s.id for s in read if isinstance(s, Species) and s.boundary]
            or [parameter.id for parameter in parameters]
            or [part.id for part in read if isinstance(part, Compartment)]
        )
        unknowns.update(choices[:1])
        if len(choices) > 1:
            assumptions.append(
                f"Level 1 does not say which of {listing(choices)} the rule 0 = {math} "
                f"determines. It is taken to be {choices[0]}."
            )
    return unknowns, assumptions
