"""A process as tables. Only what is not plain mass action has to be compiled."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbmlstoch.arguments import Floats, Integers
from sbmlstoch.model.evaluation import evaluator
from sbmlstoch.model.expression import Expression, symbols_in, uses
from sbmlstoch.native.events import ABSENT, tabulate
from sbmlstoch.paths.engine import Job
from sbmlstoch.paths.sparse.groups import Places
from sbmlstoch.paths.timetable import Timetable
from sbmlstoch.process.process import Channel

ORDER = 3
"""The most factors of a channel in the tables."""


class Network(NamedTuple):
    """The stored values are those of `Job.layout`, and then a 1 that pads the tables."""

    initial: Floats
    species: int
    constants: Floats
    factors: Places
    offsets: NDArray[np.uint8]
    """A propensity is its constant times each `values[factor] - offset`, unless it has a law."""
    laws: NDArray[np.int32]
    """For each channel, its place in the menu, or ABSENT."""
    change_starts: Places
    changed: Places
    changes: Floats
    reader_starts: Places
    readers: Places
    """For each species, the channels whose propensities read it."""
    in_laws: NDArray[np.bool_]
    """For each species, whether a law of the menu reads it."""
    stop: int
    agenda_times: Floats
    agenda: Integers
    events: Integers
    updates: Integers


def tabulated(job: Job, timetable: Timetable) -> tuple[Network, tuple[Expression, ...]]:
    """The tables, and the expressions of the menu that they index."""
    process, size = job.process, len(job.process.channels)
    places = {id: place for place, id in enumerate(job.layout)}
    pad, value_of = len(places), evaluator(process.constants)
    table, expressions = tabulate(process.events, job.layout, set(process.species))
    menu = list(expressions)
    constants, laws = np.zeros(size), np.full(size, ABSENT, np.int32)
    factors, offsets = np.full((size, ORDER), pad, np.uint32), np.zeros((size, ORDER), np.uint8)
    readers: dict[str, list[int]] = {id: [] for id in process.species}
    in_laws = np.zeros(len(readers), np.bool_)

    def plain_constant(channel: Channel) -> float:
        constant = channel.rate_constant
        if constant is None or sum(channel.reactants.values()) > ORDER or uses("time", constant):
            return math.nan
        fixed = all(id in process.constants for id in symbols_in(constant))
        return float(value_of(constant)) if fixed else math.nan

    for index, channel in enumerate(process.channels):
        if 0 <= (constant := plain_constant(channel)) < math.inf:
            constants[index], read = constant, list(channel.reactants)
            falling = ((places[id], i) for id, n in channel.reactants.items() for i in range(n))
            for column, factor in enumerate(falling):
                factors[index, column], offsets[index, column] = factor
        else:
            laws[index] = len(menu)
            menu.append(channel.propensity)
            read = [id for id in symbols_in(channel.propensity) if id in readers]
            in_laws[[places[id] for id in read]] = True
        for id in read:
            readers[id].append(index)

    jumps = [[(places[id], step) for id, step in c.change.items()] for c in process.channels]
    # Rows of one length spare the kernel a branch that it could not predict.
    width = min(max(map(len, jumps)), 4)
    jumps = [[*jump, *[(pad, 0)] * (width - len(jump))] for jump in jumps]
    entries = np.array(list(itertools.chain(*jumps)), float).reshape(-1, 2)
    network = Network(
        initial=np.append(job.initial, 1.0),
        species=len(readers),
        constants=constants,
        factors=factors,
        offsets=offsets,
        laws=laws,
        change_starts=_starts(jumps),
        changed=entries[:, 0].astype(np.uint32),
        changes=entries[:, 1].copy(),
        reader_starts=_starts(list(readers.values())),
        readers=np.array(list(itertools.chain(*readers.values())), np.uint32),
        in_laws=in_laws,
        stop=ABSENT if job.stop is None else len(menu),
        agenda_times=timetable.times,
        agenda=timetable.events,
        events=table.events,
        updates=table.updates,
    )
    return network, (*menu, *filter(None, [job.stop]))


def _starts(rows: Sequence[Sequence[Any]]) -> Places:
    return np.cumsum([0, *map(len, rows)]).astype(np.uint32)
