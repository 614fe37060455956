"""Channels grouped by the power of two that bounds their rate, to draw one in constant time.

This is the composition and rejection of Slepoy, Thompson and Plimpton (2008). All channels lie in
one array, sorted by group, and those that cannot fire come first.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbmlstoch.arguments import Floats
from sbmlstoch.native.kernels import fused

Places = NDArray[np.uint32]
_BIAS = 1076
_CAPS = np.append(np.ldexp(1.0, np.arange(-_BIAS, 1024)), math.inf)
_LOWEST, _HIGHEST = range(2)
_U = np.uint64


class Groups(NamedTuple):
    members: Places
    places: Places
    """Of each channel in `members`."""
    own: Places
    """The group of each channel, or 0 if it cannot fire."""
    starts: Places
    caps: Floats
    """What each channel of a group counts for."""
    before: Floats
    """The sum of the caps of all channels in lower groups."""
    span: Places
    """The lowest and the highest group in use. `starts` and `before` hold only between them."""

    @classmethod
    def of(cls, channels: int) -> "Groups":
        members, places, own = np.empty((3, channels), np.uint32)
        starts, before = np.empty(len(_CAPS) + 1, np.uint32), np.empty(len(_CAPS) + 1)
        return cls(members, places, own, starts, _CAPS, before, np.empty(2, np.uint32))


@fused
def clear(groups: Groups) -> None:
    for channel in range(len(groups.members)):
        groups.members[channel] = groups.places[channel] = channel
        groups.own[channel] = 0
    groups.span[_LOWEST] = groups.span[_HIGHEST] = _BIAS
    groups.starts[_BIAS] = groups.starts[_BIAS + 1] = len(groups.members)


@fused
def regroup(groups: Groups, channel: int, bound: float) -> None:
    """Move a channel to the group of its new bound, which is finite and not negative."""
    fraction, exponent = math.frexp(bound)
    wanted = exponent + _BIAS - (fraction == 0.5) if bound > 0 else 0
    if wanted == groups.own[channel]:
        return
    starts, span = groups.starts, groups.span
    while 0 < wanted < span[_LOWEST]:
        span[_LOWEST] -= 1
        starts[span[_LOWEST]] = starts[span[_LOWEST] + 1]
    while wanted > span[_HIGHEST]:
        span[_HIGHEST] += 1
        starts[span[_HIGHEST] + 1] = len(groups.members)
    idle = span[_LOWEST] - 1
    group, target = max(groups.own[channel], idle), max(wanted, idle)
    while group < target:
        group += 1
        starts[group] -= 1
        _swap(groups, channel, starts[group])
    while group > target:
        _swap(groups, channel, starts[group])
        starts[group] += 1
        group -= 1
    groups.own[channel] = wanted


@fused
def _swap(groups: Groups, channel: int, place: int) -> None:
    other, vacated = groups.members[place], groups.places[channel]
    groups.members[vacated], groups.places[other] = other, vacated
    groups.members[place], groups.places[channel] = channel, place


@fused
def summed(groups: Groups) -> float:
    """Bring `before` up to date, and return the sum of the caps of all channels."""
    starts, span, total = groups.starts, groups.span, 0.0
    while span[_LOWEST] < span[_HIGHEST] and starts[span[_LOWEST]] == starts[span[_LOWEST] + 1]:
        span[_LOWEST] += 1
    while span[_LOWEST] < span[_HIGHEST] and starts[span[_HIGHEST]] == len(groups.members):
        span[_HIGHEST] -= 1
    for group in range(span[_LOWEST], span[_HIGHEST] + 1):
        groups.before[group] = total
        total += groups.caps[group] * (starts[group + 1] - starts[group])
    return total


@fused
def candidate(groups: Groups, pick: float) -> tuple[int, float]:
    """The channel within whose cap the pick lies, and where within it."""
    group = higher = _U(groups.span[_LOWEST])
    while higher < groups.span[_HIGHEST]:
        higher += _U(1)
        group += _U(pick >= groups.before[higher])
    cap, start = groups.caps[group], groups.starts[group]
    pick -= groups.before[group]
    rank = min(int(pick / cap), int(groups.starts[group + _U(1)]) - int(start) - 1)
    return groups.members[_U(start + rank)], pick - rank * cap
