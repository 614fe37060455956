"""Compiles the vector kernel for a job, and runs it."""

import ctypes
import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from sbmlstoch.arguments import Floats, Integers
from sbmlstoch.native.elementary import bits_of
from sbmlstoch.native.machine import MachineCode, vector_width
from sbmlstoch.paths.engine import Block, Job
from sbmlstoch.paths.failures import RunFailure, error_of
from sbmlstoch.paths.vector.lanes import LANES, Order
from sbmlstoch.paths.vector.plan import Plan, Shape
from sbmlstoch.paths.vector.runs import DirectMethod

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 11)
_CACHED_KERNELS = 32
_NEVER = np.array([np.inf])
_FEWEST_RUNS_FOR_VECTORS = 4


class Target(NamedTuple):
    """How many lanes step together, and the features of the processor to do without."""

    width: int
    without: tuple[str, ...] = ()


def target_for(job: Job) -> Target:
    return Target(vector_width() if job.runs >= _FEWEST_RUNS_FOR_VECTORS else 1)


class Compiled(NamedTuple):
    code: MachineCode
    call: Callable[..., None]
    memory_size: int


@functools.lru_cache(_CACHED_KERNELS)
def compiled(shape: Shape, target: Target) -> Compiled:
    kernel = DirectMethod(shape, target.width)
    code = kernel.function.compile(without=target.without)
    return Compiled(code, _SIGNATURE(code.address), kernel.memory_size)


class VectorEngine:
    grain = LANES
    hears_interrupts = True

    def __init__(self, plan: Plan, job: Job) -> None:
        self._job, self._plan = job, plan
        self._kernel = compiled(plan.shape, target_for(job))
        self._times = np.concatenate((job.times, _NEVER))

    @property
    def settings(self) -> Mapping[str, str | int | float]:
        return {"engine": "vector"}

    def fill(self, block: Block, cancel: Integers) -> int:
        job, plan = self._job, self._plan
        wanted = job.seed, block.first, len(job.times), job.max_steps, bits_of(job.foreseen)
        order = (ctypes.c_int64 * len(Order))(*wanted, len(block))
        memory = (ctypes.c_int64 * self._kernel.memory_size)()
        wreck = (ctypes.c_double * (2 + len(job.varying)))()
        arguments = (
            *(order, memory, *_addresses(plan.timetable.events, block.counts)),
            *_addresses(plan.data, plan.initial, plan.timetable.times, self._times),
            *(*_addresses(block.values, block.stopped), wreck),
        )
        while order[Order.DONE] < order[Order.END] and not cancel[0]:
            self._kernel.call(*arguments)
        done: int = order[Order.DONE]
        if done == order[Order.END] < len(block):
            error = error_of(job, order[Order.CAUSE], wreck[0], np.array(wreck[2:]), wreck[1])
            raise RunFailure(block.first + done, error)
        return done


def _addresses(*arrays: Floats | Integers) -> list[int]:
    return [array.ctypes.data for array in arrays]
