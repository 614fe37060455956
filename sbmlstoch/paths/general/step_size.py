"""How long a leap may be, from the expected change alone (Cao, Gillespie and Petzold 2006)."""

import math

from sbmlstoch.native.calls import compute_all, compute_one
from sbmlstoch.native.kernels import helper
from sbmlstoch.paths.general.path import Path

_DRIFT, _NOISE, _RELAXATION = range(3)


@helper
def find_scales(path: Path) -> None:
    """Set each species' scale: a change by a part of it moves no rate by more than that part.

    Under mass action it is the count over the highest order of a reaction that reads it. The
    orders are measured, so that this holds for any law. Near a threshold it is at most the
    distance to it, so that leaps slow down there and events on counts are not late.
    """
    leap, readings, counts = path.leap, path.leap.readings, path.values
    for channel in range(len(leap.orders)):
        leap.orders[channel] = 0.0
    for entry in range(len(readings)):
        channel, species = readings[entry, 0], readings[entry, 1]
        count = counts[species]
        counts[species] = count + 1
        gain = abs(compute_one(leap.propensity, channel, path.time, counts) - path.rates[channel])
        counts[species] = count
        leap.gains[entry] = gain = gain if gain < math.inf else 0.0
        if path.rates[channel] > 0:
            leap.orders[channel] += gain * count / path.rates[channel]
    compute_all(leap.reaches, path.time, counts, leap.scales)
    for entry in range(len(readings)):
        channel, species = readings[entry, 0], readings[entry, 1]
        if counts[species] < leap.scales[species] * leap.orders[channel]:
            leap.scales[species] = counts[species] / leap.orders[channel]


@helper
def mark_critical(path: Path, least: float) -> None:
    """Mark the channels that would use up a species' scale in fewer than `least` firings."""
    leap = path.leap
    for channel in range(len(leap.critical)):
        critical = False
        for entry in range(path.starts[channel], path.starts[channel + 1]):
            critical |= leap.scales[path.species[entry]] < least * abs(path.changes[entry])
        leap.critical[channel] = critical


@helper
def longest_leap(path: Path) -> float:
    """The longest step in which the channels that are not critical change no rate by much."""
    leap, sums = path.leap, path.leap.flows
    for species in range(len(leap.scales)):
        sums[_DRIFT, species] = sums[_NOISE, species] = sums[_RELAXATION, species] = 0.0
    for channel in range(len(path.rates)):
        if not leap.critical[channel]:
            for entry in range(path.starts[channel], path.starts[channel + 1]):
                change, species = path.changes[entry], path.species[entry]
                sums[_DRIFT, species] += change * path.rates[channel]
                sums[_NOISE, species] += change * change * path.rates[channel]
    for entry in range(len(leap.readings)):
        if not leap.critical[leap.readings[entry, 0]]:
            species, jump = leap.readings[entry, 1], leap.readings[entry, 2]
            sums[_RELAXATION, species] += jump * leap.gains[entry]
    pace = 1 / leap.longest
    for species in range(len(leap.scales)):
        per_change = 1 / max(leap.epsilon * leap.scales[species], 1.0)
        pace = max(pace, abs(sums[_DRIFT, species]) * per_change)
        pace = max(pace, sums[_NOISE, species] * per_change * per_change)
        # Where large fluxes balance, those two bounds allow steps that inflate the variance
        # without limit. A step of 2 epsilon relaxation times inflates it by epsilon.
        pace = max(pace, sums[_RELAXATION, species] / (2 * leap.epsilon))
    return 1 / pace
