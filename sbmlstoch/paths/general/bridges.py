"""The counts at an output time inside a leap, given the leap's firings.

The leap is halved again and again, and each half's share of the firings is drawn from a stream
that belongs to that half. So all output times see one path, and the run's own stream is untouched.
"""

import math

import numpy as np

from sbmlstoch.native.kernels import helper
from sbmlstoch.paths.general import variates
from sbmlstoch.paths.general.clipping import add_possible_firings
from sbmlstoch.paths.general.motion import copy
from sbmlstoch.paths.general.path import Path
from sbmlstoch.paths.streams import seed_stream

_AT_AN_END = 1e-10  # a sum of steps misses an output time by round-off
_POISSON_HALVINGS = 56
_BROWNIAN_HALVINGS = 10


def binomial(path: Path) -> None:
    leap = path.leap
    position, part = _start(path), 1
    for _ in range(_POISSON_HALVINGS if 0 < position < 1 else 0):
        _seed(path, part)
        later, left = position >= 0.5, 0.0
        for channel in range(len(leap.inside)):
            early = variates.binomial(leap.side_stream, leap.inside[channel], 0.5)
            _enter_half(path, channel, early, later)
            left += leap.inside[channel]
        position, part = 2 * position - later, 2 * part + later
        if left == 0:
            break
    _finish(path, position)


def brownian(path: Path) -> None:
    leap = path.leap
    position, part, length = _start(path), 1, 1.0
    for _ in range(_BROWNIAN_HALVINGS if 0 < position < 1 else 0):
        _seed(path, part)
        later = position >= 0.5
        for channel in range(len(leap.inside)):
            noise = math.sqrt(leap.variances[channel] * length) * variates.normal(leap.side_stream)
            _enter_half(path, channel, (leap.inside[channel] + noise) / 2, later)
        position, part, length = 2 * position - later, 2 * part + later, length / 2
    _seed(path, part)
    for channel in range(len(leap.inside)):
        variance = leap.variances[channel] * length * position * (1 - position)
        leap.passed[channel] += math.sqrt(variance) * variates.normal(leap.side_stream)
        leap.passed[channel] += position * leap.inside[channel]
    _finish(path, 0.0)


@helper
def _start(path: Path) -> float:
    """Begin with the whole leap, and return the output's position in it, from 0 to 1."""
    leap = path.leap
    copy(leap.firings, leap.inside)
    for channel in range(len(leap.passed)):
        leap.passed[channel] = 0.0
    position = (path.times[path.output] - leap.start) / (path.until - leap.start)
    return 0.0 if position < _AT_AN_END else 1.0 if position > 1 - _AT_AN_END else float(position)


@helper
def _seed(path: Path, part: int) -> None:
    seed_stream(path.leap.side_stream, np.int64(path.stream[0]), part)  # type: ignore[arg-type]


@helper
def _enter_half(path: Path, channel: int, early: float, later: bool) -> None:
    leap = path.leap
    leap.passed[channel] += early if later else 0.0
    leap.inside[channel] = leap.inside[channel] - early if later else early


@helper
def _finish(path: Path, position: float) -> None:
    leap = path.leap
    if position == 1:
        copy(leap.firings, leap.passed)
    add_possible_firings(path, leap.passed, path.trial, leap.side_stream)
