"""What the tests share: where the data is, and small models from text."""

import functools
import json
from pathlib import Path

import antimony

import sbmlstoch as ss

DATA = Path(__file__).parent / "data"
WORKLOADS = Path(__file__).parents[1] / "benchmarks" / "workloads"
CASES = {case["name"]: case for case in json.loads((DATA / "cases/cases.json").read_text())}


@functools.cache
def model_from(text):
    """A model from Antimony text, in items. `=>` is irreversible and `->` is reversible."""
    antimony.clearPreviousLoads()
    assert antimony.loadAntimonyString(text) >= 0, antimony.getLastError()
    sbml = antimony.getSBMLString(antimony.getMainModuleName())
    return ss.load(sbml.replace("<model ", '<model substanceUnits="item" extentUnits="item" ', 1))


def case(name):
    """One of the small models with exact distributions, which `CASES[name]` lists."""
    return ss.load(DATA / "cases" / f"{name}.xml")
