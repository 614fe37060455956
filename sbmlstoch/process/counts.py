"""From a model's amounts to whole numbers of molecules."""

import math
from collections.abc import Mapping
from sys import float_info
from typing import NamedTuple

from sbmlstoch.arguments import checked_positive
from sbmlstoch.errors import Error, listing
from sbmlstoch.model.components import Species, Unit
from sbmlstoch.model.equations import Equations
from sbmlstoch.model.factors import Factoring
from sbmlstoch.model.model import Model

AVOGADRO = 6.02214076e23
LARGEST_COUNT = 2.0**53

_COUNTABLE = 0.5, 1e9
_SUGGESTED_COUNT = 1000
_MOLECULES = {"item": 1.0, "mole": AVOGADRO, "avogadro": 6.02214179e23}


class Decision(NamedTuple):
    """A step in the reading of a model. One that could be wrong is also a warning."""

    text: str
    doubtful: bool = False


def is_whole(number: float) -> bool:
    """Whole but for round-off. A tiny amount is not zero."""
    return math.isfinite(number) and abs(number - round(number)) <= 1e-9 * min(abs(number), 1e6)


def molecules_in(model: Model, units: str | None) -> float | None:
    """The molecules in one of these units, or None where they are no number of molecules."""
    defined = {definition.id: definition.units for definition in model.unit_definitions}
    parts = defined.get(units or "", (Unit(units or ""),))
    counting = [part for part in parts if part.kind != "dimensionless"]
    if len(counting) != 1 or counting[0].kind not in _MOLECULES or counting[0].exponent != 1:
        return None
    factor = math.prod((part.multiplier * 10.0**part.scale) ** part.exponent for part in parts)
    return factor * _MOLECULES[counting[0].kind] if 0 < factor < math.inf else None


def declared_scale(model: Model, equations: Equations) -> float | None:
    """The molecules in the substance unit, where the reacting species agree on one."""
    reacting = set(equations.reacting)
    species = [s for s in model.species if s.id in reacting] or model.species
    units = {s.substance_units or model.substance_units for s in species}
    scales = {molecules_in(model, name) for name in units}
    return scales.pop() if len(scales) == 1 else None


def choose_scale(model: Model, equations: Equations, given: float | None) -> tuple[float, Decision]:
    """The molecules in one unit of substance, and why."""
    if given is not None:
        scale = checked_positive("molecules_per_unit", given)
        return scale, Decision(f"One unit of substance is {scale:.6g} molecules, as asked.")
    declared = declared_scale(model, equations)
    if declared == 1 or not equations.reacting:
        return 1.0, Decision("Amounts are numbers of molecules as they stand.")
    amounts = {id: equations.initial[id] for id in equations.reacting}
    largest = max(amounts.values()) or _unit_of_concentration(model, equations)
    if declared and _COUNTABLE[0] <= largest * declared <= _COUNTABLE[1]:
        return declared, Decision(f"By the declared units, one unit is {declared:.6g} molecules.")
    problem = "The model declares no one unit that counts molecules"
    if declared:
        problem = (
            f"In its declared units the model has {largest * declared:.2g} molecules of a species"
        )
    option = "molecules_per_unit (--molecules-per-unit)"
    if all(map(is_whole, amounts.values())) and largest <= LARGEST_COUNT:
        text = f"{problem}, so its whole amounts are read as counts. If they are not, set {option}."
        return 1.0, Decision(text, doubtful=True)
    odd = next((id for id, amount in amounts.items() if not is_whole(amount)), next(iter(amounts)))
    raise Error(
        f"{model.label}: its amounts cannot be counted. {problem}, and {odd} = {amounts[odd]:.6g} "
        f"is no count. Set {option}; {_suggestion(amounts, largest)}."
    )


def _suggestion(amounts: Mapping[str, float], largest: float) -> str:
    """A scale that simulates quickly, and one that loses no species where that does."""
    decades = round(math.log10(_SUGGESTED_COUNT) - math.log10(largest))
    quick = 10.0 ** min(decades, float_info.max_10_exp)
    text = f"{quick:g} gives the largest amount about {largest * quick:,.0f} molecules"
    if lost := [id for id, amount in amounts.items() if 0 < amount * quick <= 0.5]:
        text += f", but leaves none of {listing(lost, most=3)}"
        safe = float(f"{1 / min(amounts[id] for id in lost):.1g}")
        if safe * largest <= _COUNTABLE[1]:
            text += f"; {safe:g} keeps every species"
    return text


def check_amounts(equations: Equations) -> None:
    for id in equations.reacting:
        if not 0 <= equations.initial[id] < math.inf:
            raise Error(
                f"{equations.label}: {id!r} starts at {equations.initial[id]:g}, which is no "
                "number of molecules. Give it another value, or solve the ODE."
            )


def round_counts(exact: Mapping[str, float], label: str) -> tuple[dict[str, float], list[Decision]]:
    for id, count in exact.items():
        if count > LARGEST_COUNT:
            raise Error(
                f"{label}: {id!r} starts with {count:.2g} molecules, and counts end at 2^53. "
                "Choose a smaller molecules_per_unit (--molecules-per-unit), or solve the ODE."
            )
    counts = {id: float(round(count)) for id, count in exact.items()}
    moved = sorted((id for id in exact if not is_whole(exact[id])), key=exact.__getitem__)
    changes = listing(
        (f"{id} from {_unrounded(exact[id])} to {counts[id]:.0f}" for id in moved), most=4
    )
    return counts, [Decision(f"Initial counts are rounded: {changes}.", True)] if moved else []


def _unrounded(count: float) -> str:
    """With the fewest digits, from six on, that show it is not whole."""
    return next(text for n in range(6, 18) if not float(text := f"{count:.{n}g}").is_integer())


def _unit_of_concentration(model: Model, equations: Equations) -> float:
    """The amount that a concentration of 1 makes in the largest compartment."""
    species = (model.variables[id] for id in equations.reacting)
    homes = {s.compartment for s in species if isinstance(s, Species)}
    sizes = [Factoring(equations).initial_value(equations.meanings[home]) for home in homes]
    return max((size for size in sizes if 0 < size < math.inf), default=1.0)
