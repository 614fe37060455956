"""A model as a jump process."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Literal

from sbmlstoch.errors import Error, listing, unknown, warn
from sbmlstoch.model.directions import Direction, directions
from sbmlstoch.model.equations import Equations, EventRule, Flux, Update
from sbmlstoch.model.evaluation import evaluator
from sbmlstoch.model.expression import Expression, Number, Symbol, substitution, uses
from sbmlstoch.model.factors import Factoring
from sbmlstoch.model.flattening import equations_of
from sbmlstoch.model.model import Model
from sbmlstoch.process.channels import ChannelMaker
from sbmlstoch.process.counts import (
    Decision,
    check_amounts,
    choose_scale,
    declared_scale,
    is_whole,
    molecules_in,
    round_counts,
)
from sbmlstoch.process.process import Channel, JumpProcess

Rewrite = Callable[[Expression], Expression]


def jump_process(
    model: Model,
    *,
    molecules_per_unit: float | None = None,
    propensities: Literal["auto", "literal"] = "auto",
    reversible: bool | Collection[str] = False,
) -> JumpProcess:
    """Read a model as whole counts, one-way channels and propensities.

    Printing the process shows each channel and each decision. A decision that could be wrong is
    also a `ModelWarning`.

    Args:
        model: The model to read.
        molecules_per_unit: The molecules in one unit of the model's substance. By default it
            follows from the declared units, or is 1 where all amounts are whole.
        propensities: "auto" turns a mass-action k*A^2 for 2 A into k*A*(A - 1). "literal" takes
            each law as written.
        reversible: The reactions to read as reversible although the model says they are not, or
            True for all.

    >>> import sbmlstoch as ss
    >>> process = ss.jump_process(ss.load("enzyme"))
    >>> process.channels[0].equation, process.channels[0].propensity
    ('S + E -> C', k1*S*E)
    """
    if propensities not in ("auto", "literal"):
        raise unknown("reading of propensities", propensities, ["auto", "literal"])
    equations = equations_of(model)
    _refuse_other_dynamics(equations)
    equations.check_solvable()
    check_amounts(equations)
    scale, why = choose_scale(model, equations, molecules_per_unit)
    exact = {id: equations.initial[id] * scale for id in equations.reacting}
    counts, rounding = round_counts(exact, model.label)
    in_counts = substitution({Symbol(id): Symbol(id) / scale for id in counts})

    two_way = _named_reactions(model, reversible)
    ways = directions(equations, reversible=two_way, molecule=1 / scale)
    ways = tuple(
        w for w in ways if w.rate and (w.reactants != w.products or w.variable_stoichiometry)
    )
    firings, weights = _conversion(model, equations)
    maker = ChannelMaker(
        model.label, scale, scale * firings, weights, in_counts, propensities == "auto"
    )
    channels = tuple(map(maker.channel, ways))
    limit = _in_molecules(equations, channels, exact, scale, in_counts)

    others = {id: value for id, value in equations.initial.items() if id not in counts}
    observables = _observables(model, limit)
    delayed = [id for id, meaning in observables.items() if uses("delay", meaning)]
    decisions = [
        why,
        *rounding,
        *_channel_decisions(ways, channels, maker),
        *_event_decisions(limit, counts | others),
        *_about(delayed, "Results leave out what reads the past through `delay`: {}.", True),
    ]
    if equations.constraints:
        decisions.append(Decision("The stochastic methods do not test constraints.", True))
    for decision in decisions:
        if decision.doubtful:
            warn(f"{model.label}: {decision.text}")
    return JumpProcess(
        model=model,
        molecules_per_unit=scale,
        species=tuple(counts),
        initial=counts | others,
        channels=channels,
        rate_rules=limit.rate_rules,
        events=limit.events,
        observables={id: meaning for id, meaning in observables.items() if id not in delayed},
        limit=limit,
        decisions=tuple(decision.text for decision in decisions),
        options={"molecules_per_unit": scale, "propensities": propensities, "reversible": two_way},
    )


def as_process(source: Model | JumpProcess) -> JumpProcess:
    """The process itself, or a model read with the defaults."""
    return source if isinstance(source, JumpProcess) else jump_process(source)


def _refuse_other_dynamics(equations: Equations) -> None:
    fast = [flux.id for flux in equations.fluxes if flux.fast]
    problem = None
    if equations.algebraic_rules:
        problem = f"algebraic rules determine {listing(equations.algebraic_variables)}"
    elif fast:
        problem = f"fast reactions have no finite rate ({listing(fast)})"
    elif uses("delay", *equations.expressions()):
        problem = "it reads its own past through the `delay` function"
    if problem:
        raise Error(f"{equations.label} is no jump process, since {problem}. Solve its ODE.")


def _named_reactions(model: Model, reversible: bool | Collection[str]) -> frozenset[str]:
    known = [reaction.id for reaction in model.reactions]
    if isinstance(reversible, bool):
        return frozenset(known if reversible else ())
    named = frozenset([reversible] if isinstance(reversible, str) else reversible)
    for id in named.difference(known):
        raise unknown("reaction", id, known, model.label)
    return named


def _conversion(model: Model, equations: Equations) -> tuple[float, dict[str, float]]:
    """Under conversion factors: firings per molecule's worth of extent, and each jump's weight."""
    factors = {id: f for id, f in equations.conversion_factors.items() if id in equations.reacting}
    if not factors:
        return 1.0, {}
    extent, substance = molecules_in(model, model.extent_units), declared_scale(model, equations)
    firings = extent / substance if extent and substance else 1.0
    factoring = Factoring(equations)
    weights = {}
    for id in equations.reacting:
        factor = factors.get(id, Number(1))
        if not factoring.is_constant(factor):
            raise Error(f"{model.label}: the conversion factor of {id!r} must be constant.")
        weights[id] = factoring.initial_value(factor) / firings
    return firings, {id: weight for id, weight in weights.items() if not math.isclose(weight, 1)}


def _in_molecules(
    equations: Equations,
    channels: Iterable[Channel],
    start: Mapping[str, float],
    scale: float,
    in_counts: Rewrite,
) -> Equations:
    """The model's equations over counts, with the channels' rates for large numbers."""

    def sides(counts: Mapping[str, int]) -> dict[str, Expression]:
        return {id: Number(number) for id, number in counts.items()}

    def event(rule: EventRule) -> EventRule:
        updates = tuple(
            Update(
                u.variable,
                in_counts(u.value),
                in_counts(u.factor) * (scale if u.variable in start else 1),
            )
            for u in rule.updates
        )
        return replace(
            rule,
            trigger=in_counts(rule.trigger),
            updates=updates,
            delay=rule.delay and in_counts(rule.delay),
            priority=rule.priority and in_counts(rule.priority),
        )

    amounts = {
        id: Symbol(id) if id in start else scale * in_counts(amount)
        for id, amount in equations.amounts.items()
    }
    reactions = {flux.id for flux in equations.fluxes}
    meanings = {
        id: (scale if id in reactions else 1) * in_counts(meaning)
        for id, meaning in equations.meanings.items()
    }
    return replace(
        equations,
        initial={**start, **equations.initial} | dict(start),
        fluxes=tuple(Flux(c.id, c.limit, sides(c.reactants), sides(c.products)) for c in channels),
        conversion_factors={},
        rate_rules={id: in_counts(rate) for id, rate in equations.rate_rules.items()},
        events=tuple(map(event, equations.events)),
        constraints=tuple((in_counts(test), message) for test, message in equations.constraints),
        meanings=meanings | amounts,
        amounts=amounts,
        concentrations={id: scale * in_counts(c) for id, c in equations.concentrations.items()},
        assumptions=(),
        initial_formulas={},
    )


def _observables(model: Model, limit: Equations) -> dict[str, Expression]:
    return {
        id: limit.meanings[id]
        for id in model.variables
        if id in limit.amounts or id not in limit.constants
    }


def _about(names: Iterable[str], text: str, doubtful: bool = False) -> list[Decision]:
    distinct = dict.fromkeys(names)
    return [Decision(text.format(listing(distinct)), doubtful)] if distinct else []


def _channel_decisions(
    ways: tuple[Direction, ...], channels: tuple[Channel, ...], maker: ChannelMaker
) -> Iterator[Decision]:
    yield from _about(
        (way.reaction for way in ways if way.backward and not way.by_sign),
        "The net rate is split into a forward and a backward channel in {}.",
    )
    yield from _about(
        (way.reaction for way in ways if way.by_sign),
        "The reversible law of {} has no forward and backward term that can be told apart, so its "
        "positive and negative parts are the channels. Where both directions really run at once, "
        "this understates the noise; write them as two reactions.",
        doubtful=True,
    )
    yield from _about(
        (channel.id for way, channel in zip(ways, channels, strict=True) if maker.corrected(way)),
        "Powers of a reactant count distinct molecules, as A*(A - 1) for A^2, in {}.",
    )
    yield from _about(
        (channel.id for channel in channels if channel.needs),
        "A channel cannot fire without its reactants, whatever its law says; this is tested in {}.",
    )


def _event_decisions(limit: Equations, initial: Mapping[str, float]) -> list[Decision]:
    """Try each assignment to a count in two neighbouring states, to see if it needs rounding."""
    counted = set(limit.reacting)
    updates = [u for event in limit.events for u in event.updates if u.variable in counted]
    neighbour = {id: value + (id in counted) for id, value in initial.items()}
    trials = evaluator(initial, time=math.e), evaluator(neighbour, time=math.pi)
    uneven = [
        u.variable for u in updates if not all(is_whole(t(u.value * u.factor)) for t in trials)
    ]
    text = "What events assign to {} is rounded to whole molecules."
    return _about(uneven, text, doubtful=True) or _about((u.variable for u in updates), text)
