"""The first reaction method: a fresh waiting time for each channel."""

import math

from sbmlstoch.paths.general.engine import Stepping
from sbmlstoch.paths.general.path import NONE, Path
from sbmlstoch.paths.general.thinning import offer, open_window
from sbmlstoch.paths.streams import exponential


def step(path: Path) -> None:
    open_window(path)
    first, shortest = NONE, math.inf
    for channel in range(len(path.rates)):
        if path.rates[channel] > 0:
            wait = exponential(path.stream) / path.rates[channel]
            if wait < shortest:
                first, shortest = channel, wait
    offer(path, first, shortest)


prepare = Stepping(step).prepare
