"""The direct method, on the fastest engine that can do the job.

The choice rests on the process and the stop condition alone, since each engine makes its own paths
from a seed.
"""

from importlib import import_module
from weakref import WeakKeyDictionary

from sbmlstoch.paths.engine import Engine, Job
from sbmlstoch.paths.timetable import timetable
from sbmlstoch.paths.vector.engine import VectorEngine
from sbmlstoch.paths.vector.plan import Plan, planned
from sbmlstoch.process.process import JumpProcess

MOST_VECTOR_CHANNELS = 100

# The last plan of each process, because making one takes longer than a short run.
_plans: WeakKeyDictionary[JumpProcess, tuple[object, Plan | None]] = WeakKeyDictionary()


def prepare(job: Job) -> Engine:
    key = job.stop, job.max_steps
    known, plan = _plans.get(job.process, (None, None))
    if known != key:
        plan = _planned(job)
        _plans[job.process] = key, plan
    if plan is not None:
        return VectorEngine(job, plan)
    engine: Engine = import_module("sbmlstoch.paths.direct").prepare(job)
    return engine


def _planned(job: Job) -> Plan | None:
    table = timetable(job.process, job.stop)
    if table is None or len(job.process.channels) > MOST_VECTOR_CHANNELS:
        return None
    return planned(job, table)
