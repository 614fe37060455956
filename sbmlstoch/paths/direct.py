"""The direct method (Gillespie 1977), for any model."""

from sbmlstoch.native.kernels import helper
from sbmlstoch.paths.general.engine import Stepping
from sbmlstoch.paths.general.path import Path
from sbmlstoch.paths.general.rates import pick
from sbmlstoch.paths.general.thinning import offer, open_window
from sbmlstoch.paths.streams import exponential, uniform


@helper
def jump(path: Path) -> None:
    open_window(path)
    wait = exponential(path.stream) / path.total
    offer(path, pick(path.rates, uniform(path.stream) * path.total), wait)


def step(path: Path) -> None:
    jump(path)


prepare = Stepping(step).prepare
