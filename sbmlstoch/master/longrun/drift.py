"""Where the mean drift leads from far away: to modes that no truncation would notice, or off.

Probes of all sizes follow the equations for large numbers by linearly implicit Euler steps that
grow without bound. This finds where each one comes to rest, and is no solution in time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbmlstoch.arguments import Floats, Integers
from sbmlstoch.master.chain import Chain
from sbmlstoch.model.evaluation import evaluator
from sbmlstoch.model.expression import Symbol, apply, product, symbols_in

_PROBES, _FARTHEST_PROBE = 200, 1e10
_INFINITELY_FAR, _FOREVER = 1e14, 1e40
_MOST_STEPS, _LARGEST_CHANGE = 500, 0.8
_NUDGE = 1e-6


class Outlook(NamedTuple):
    """What the drift does around a state, in rows of counts."""

    rests: Floats
    """Its isolated fixed points."""
    escapes: Floats
    """The probes that it carries off, the nearest first."""
    confined: bool
    """Whether it brings back all the probes from far away."""


class Drift:
    def __init__(self, chain: Chain) -> None:
        self._named, self._changes = chain.named, chain.jumps.astype(float)
        # A rate fades with its last reactants, so that no count turns negative.
        self._rates = [
            product([c.limit, *(apply("min", Symbol(id) / n, 1) for id, n in c.needs.items())])
            for c in chain.channels
        ]
        events = chain.process.events
        touched = {update.variable for event in events for update in event.updates}
        touched.update(symbols_in(*(event.trigger for event in events)))
        self._free = np.array([id not in touched for id in chain.variables], bool)

    def destination(self, state: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Where a state drifts, and the counts that diverge with no event to stop them."""
        [end], _ = self._flow(state[None], self._changes)
        return end, self._free & (end > _INFINITELY_FAR)

    def outlook(self, state: Floats, live: NDArray[np.bool_]) -> Outlook:
        """Probe the counts that the jumps of the `live` channels can lead to from this state."""
        changes = self._changes * live[:, None]
        if not changes.any():
            return Outlook(np.empty((0, len(state))), np.empty((0, len(state))), True)
        probes = _probes(state, changes[changes.any(axis=1)])
        ends, isolated = self._flow(probes, changes)
        carried_off = (ends[:, self._free] > _INFINITELY_FAR).any(axis=1)
        escapes = probes[carried_off]
        escapes = escapes[np.argsort(np.abs(escapes - state).sum(axis=1))]
        confined = (isolated | (ends.max(axis=1) < 1e-3 * _FARTHEST_PROBE)).all()
        return Outlook(_distinct(ends[isolated]), escapes, bool(confined))

    def _flow(self, probes: Floats, changes: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Where each probe ends, and whether that is an isolated fixed point."""
        own, link = _independent(changes)
        points, steps = probes.copy(), np.full(len(probes), np.nan)
        at_rest, moving = np.zeros(len(probes), bool), np.arange(len(probes))
        for _ in range(_MOST_STEPS):
            here = points[moving]
            drift, slopes = self._linearized(here, changes[:, own], own, link)
            speed = np.abs(drift @ link / (here + 1)).max(axis=1, initial=1 / _FOREVER)
            step = np.where(np.isnan(steps[moving]), 0.01 / speed, steps[moving])
            move, faithful = _implicit_step(drift, slopes, step)
            move = move @ link
            change = np.abs(np.log1p(np.maximum(move / (here + 1), -0.99))).max(axis=1, initial=0)
            taken = faithful & (change < _LARGEST_CHANGE) & (here + move > -1e-3).all(axis=1)
            points[moving[taken]] = np.maximum(here + move, 0)[taken]
            growth = np.clip(0.4 * _LARGEST_CHANGE / (change + 1e-9), 0.4, 10)
            steps[moving] = step * np.where(taken, growth, 0.25)
            at_rest[moving[taken]] = change[taken] < 1e-9
            going = (steps[moving] < _FOREVER) & (points[moving].max(axis=1) <= _INFINITELY_FAR)
            if not (moving := moving[going & np.isfinite(drift).all(axis=1)]).size:
                break
        _, slopes = self._linearized(points, changes[:, own], own, link)
        return points, at_rest & _regular(slopes)

    def _linearized(
        self, points: Floats, changes: Floats, own: Integers, link: Floats
    ) -> tuple[Floats, Floats]:
        """The drift of the independent species at each point, and its Jacobian."""
        nudges = _NUDGE * (points[:, own] + 1e-3)
        near = points[:, None] + nudges[:, :, None] * link
        stencil = np.concatenate([points[:, None], near], axis=1)
        value_of = evaluator(self._named(stencil.swapaxes(0, 1)))
        rates = np.empty((*stencil.shape[:2], len(self._rates)))
        for channel, rate in enumerate(self._rates):
            rates[..., channel] = value_of(rate)
        with np.errstate(all="ignore"):
            slopes = (rates[:, 1:] - rates[:, :1]) / nudges[:, :, None] @ changes
            return np.maximum(rates[:, 0], 0) @ changes, slopes.transpose(0, 2, 1)


def _probes(state: Floats, jumps: Floats) -> Floats:
    """Points at all distances, each reached by random multiples of the jumps."""
    random = np.random.default_rng(0)
    points = np.tile(state, (_PROBES, 1))
    reach = np.geomspace(1, _FARTHEST_PROBE, _PROBES)
    for _ in range(3 * len(jumps)):
        chosen = jumps[random.integers(len(jumps), size=_PROBES)]
        room = np.where(chosen < 0, points / np.maximum(-chosen, 1), np.inf).min(axis=1)
        points += chosen * (np.minimum(room, reach) * random.random(_PROBES) ** 2)[:, None]
    return points


def _independent(changes: Floats) -> tuple[Integers, Floats]:
    """Species that determine the rest, and how a change in them changes all."""
    from scipy.linalg import qr

    own = qr(changes, mode="r", pivoting=True)[1][: np.linalg.matrix_rank(changes)]
    return own, np.round(np.linalg.pinv(changes[:, own]) @ changes, 12)


def _implicit_step(drift: Floats, slopes: Floats, step: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """The move, and whether it follows the flow: too long a step heads for an unstable point."""
    identity = np.eye(drift.shape[1])
    with np.errstate(all="ignore"):
        system = identity / step[:, None, None] - slopes
        faithful = np.isfinite(system).all(axis=(1, 2)) & (np.linalg.slogdet(system).sign > 0)
        system[~faithful] = identity
        return np.linalg.solve(system, drift[..., None])[..., 0], faithful


def _regular(matrices: Floats) -> NDArray[np.bool_]:
    scaled = np.nan_to_num(matrices, posinf=0, neginf=0)
    for axis in (2, 1):
        scaled = scaled / np.abs(scaled).max(axis=axis, keepdims=True, initial=1e-300)
    return np.asarray(np.linalg.matrix_rank(scaled, rtol=1e-10) == matrices.shape[1])


def _distinct(points: Floats) -> Floats:
    """One of each group of points that differ by less than the noise of their counts."""
    kept: list[Floats] = []
    for point in points:
        if not any((np.abs(np.sqrt(point) - np.sqrt(other)) < 0.5).all() for other in kept):
            kept.append(point)
    return np.array(kept).reshape(len(kept), points.shape[1])
