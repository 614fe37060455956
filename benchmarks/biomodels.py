"""Load, compile and solve every SBML file of a folder, beside libRoadRunner.

    python benchmarks/biomodels.py FOLDER [--every N] [--seconds S]

Each model is solved to time 100 in a warm process. The files are taken in a fixed random order, so
a run that `--seconds` cuts short is a fair sample. Times are CPU seconds.
"""

import argparse
import importlib.util
import random
import time
import warnings
from pathlib import Path

import numpy as np

import sbmlstoch as ss

TIMES = np.linspace(0, 100, 11)
RTOL = 1e-8


def ours(path):
    model = ss.load(path)
    course = ss.solve_ode(model, TIMES, rtol=RTOL)
    return [course.amount(species.id) for species in model.species]


def roadrunner(path):
    import roadrunner

    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    runner = roadrunner.RoadRunner(str(path))
    runner.integrator.relative_tolerance = RTOL
    return runner.simulate(TIMES[0], TIMES[-1], len(TIMES))


def timed(solve, path):
    """The seconds taken, or NaN where the model is refused."""
    start = time.process_time()
    try:
        solve(path)
    except (ss.Error, RuntimeError):
        return np.nan
    return time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--every", type=int, default=1, help="take every Nth file")
    parser.add_argument("--seconds", type=float, default=150, help="start no model after this")
    arguments = parser.parse_args()
    paths = sorted(arguments.folder.glob("*.xml"))[:: arguments.every]
    if not paths:
        parser.error(f"{arguments.folder} has no .xml file")
    random.Random(0).shuffle(paths)
    solvers = {"sbmlstoch": ours}
    if importlib.util.find_spec("roadrunner"):
        solvers["libRoadRunner"] = roadrunner

    warnings.simplefilter("ignore", ss.ModelWarning)
    for solve in solvers.values():
        solve(Path(__file__).parent / "workloads" / "enzyme.xml")
    rows, deadline = [], time.monotonic() + arguments.seconds
    for path in paths:
        if time.monotonic() < deadline:
            rows.append([timed(solve, path) for solve in solvers.values()])

    table = np.array(rows)
    print(f"{len(table)} of {len(paths)} models; seconds to load, compile and solve one.\n")
    print("| Solver | Solved | Median | 90th percentile | Longest | Median ratio to sbmlstoch |")
    print("|---|---:|---:|---:|---:|---:|")
    for name, seconds in zip(solvers, table.T, strict=True):
        figures = [*np.nanpercentile(seconds, [50, 90, 100]), np.nanmedian(seconds / table[:, 0])]
        cells = " | ".join(f"{figure:.3g}" for figure in figures)
        print(f"| {name} | {np.isfinite(seconds).sum()} | {cells} |")


if __name__ == "__main__":
    main()
