"""Compiles the vector kernel for a job, and runs it."""

import ctypes
import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sbmlstoch.arguments import Floats, Integers
from sbmlstoch.errors import Error
from sbmlstoch.native.events import BAD_COUNT, event_error
from sbmlstoch.native.machine import MachineCode, vector_width
from sbmlstoch.paths import failures
from sbmlstoch.paths.engine import Block, Job
from sbmlstoch.paths.vector.lanes import LANES, Order
from sbmlstoch.paths.vector.plan import Plan, Shape
from sbmlstoch.paths.vector.runs import BAD_STATE, RUNAWAY, direct_method

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 11)
_CACHED_KERNELS = 32
_FEWEST_RUNS_FOR_VECTORS = 4


class Target(NamedTuple):
    """How many lanes step together, and the features of the processor to do without."""

    width: int
    without: tuple[str, ...] = ()


def target_for(job: Job) -> Target:
    return Target(vector_width() if job.runs >= _FEWEST_RUNS_FOR_VECTORS else 1)


@functools.lru_cache(_CACHED_KERNELS)
def compiled(shape: Shape, target: Target) -> MachineCode:
    return direct_method(shape, target.width).compile(without=target.without)


class VectorEngine:
    grain = LANES

    def __init__(self, job: Job, plan: Plan) -> None:
        self._job, self._plan = job, plan
        self._code = compiled(plan.shape, target_for(job))
        self._times = np.append(job.times, np.inf)

    @property
    def settings(self) -> Mapping[str, str | int | float]:
        return {"engine": "vector"}

    def fill(self, block: Block, cancel: Integers) -> int:
        job, plan = self._job, self._plan
        wanted = job.seed, block.first, len(block), len(job.times), job.max_steps, job.stop is None
        order, wreck = np.zeros(len(Order), np.int64), np.empty(2 + len(job.varying))
        order[: len(wanted)] = wanted
        arrays = (
            *(order, cancel, plan.timetable.events, block.counts),
            *(plan.data, plan.initial, plan.timetable.times, self._times),
            *(block.values, block.stopped, wreck),
        )
        _SIGNATURE(self._code.address)(*(array.ctypes.data for array in arrays))
        done = int(order[Order.DONE])
        if done == order[Order.FAILED] < len(block):
            raise failures.RunFailure(block.first + done, self._error(order[Order.CAUSE], wreck))
        return done

    def _error(self, cause: int, wreck: Floats) -> Error:
        job, (time, steps), values = self._job, wreck[:2], wreck[2:]
        if cause == RUNAWAY:
            return failures.too_many_steps(job, time, values, steps)
        if cause != BAD_STATE:
            return event_error(job.process.label, job.process.events[cause], BAD_COUNT, time)
        if (values[: len(job.process.species)] >= failures.LARGEST_COUNT).any():
            return failures.count_too_large(job, time, values)
        return failures.bad_propensity(job, time, values)
