"""The direct method, on the fastest engine that can do the job.

The choice rests on the process and the stop condition alone, since each engine makes its own paths
from a seed.
"""

import functools
from collections.abc import Callable
from weakref import WeakKeyDictionary

from sbmlstoch.paths.engine import Engine, Job
from sbmlstoch.paths.timetable import timetable
from sbmlstoch.process.process import JumpProcess

Maker = Callable[[Job], Engine]
MOST_VECTOR_CHANNELS = 100
_LONGEST_VECTOR_JUMP = 2**50

# The last choice for each process, because making it takes longer than a short run.
_makers: WeakKeyDictionary[JumpProcess, tuple[object, Maker]] = WeakKeyDictionary()


def prepare(job: Job) -> Engine:
    key = job.stop, job.max_steps
    known = _makers.get(job.process)
    if known is None or known[0] != key:
        known = _makers[job.process] = key, _chosen(job)
    return known[1](job)


def _chosen(job: Job) -> Maker:
    """Each engine is imported only when it is needed: the vector engine does without numba."""
    channels, table = job.process.channels, timetable(job.process, job.stop)
    if table is None:
        from sbmlstoch.paths import direct

        return direct.prepare
    longest = max((abs(step) for c in channels for step in c.change.values()), default=0)
    if len(channels) > MOST_VECTOR_CHANNELS or longest > _LONGEST_VECTOR_JUMP:
        from sbmlstoch.paths.sparse.engine import sparse_maker

        return sparse_maker(job, table)
    from sbmlstoch.paths.vector.engine import VectorEngine
    from sbmlstoch.paths.vector.plan import planned

    return functools.partial(VectorEngine, planned(job, table))
