"""The direct method, on the fastest engine that can do the job."""

from importlib import import_module

from sbmlstoch.paths.engine import Engine, Job


def prepare(job: Job) -> Engine:
    engine: Engine = import_module("sbmlstoch.paths.direct").prepare(job)
    return engine
