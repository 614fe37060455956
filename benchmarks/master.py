"""The transient master equation beside a plain SciPy solver: python benchmarks/master.py

Times are processor seconds on one core with a warm cache, at a tolerance of 1e-6; ours are the best
of three. `--large` instead solves ever larger problems on all cores, up to over 5 million states,
and needs 6 GB of memory. Names of workloads restrict the first table.
"""

import json
import resource
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from workloads import fsp_baseline

import sbmlstoch as ss

WORKLOADS = Path(__file__).parent / "workloads"
LARGE_HORIZONS = 3, 4.5, 6.5
OPEN_CHAIN = ["0 -> A; 100", "A -> B; 1", "B -> C; 1", "C -> 0; 1"]
HARD = {
    "binding 1e5 times faster than the rest": (
        ["G + P <-> B; 1e3, 1e5", "G -> G + M; 4", "M -> 0; 0.5", "M -> M + P; 5", "P -> 0; 0.2"],
        {"G": 1},
        50,
    ),
    "gene expression to t = 1e6": (
        ["0 -> M; 2", "M -> 0; 0.5", "M -> M + P; 5", "P -> 0; 0.2"],
        {},
        1e6,
    ),
}


def timed(work, clock=time.process_time, repeats=1):
    best = float("inf")
    for _ in range(repeats):
        start = clock()
        result = work()
        best = min(best, clock() - start)
    return best, result


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def workload(name):
    return ss.jump_process(ss.load(WORKLOADS / f"{name}.xml"))


def error_of(solution, marginals):
    errors = []
    for id, reference in marginals.items():
        ours = solution.marginal(id)[-1]
        size = max(len(ours), len(reference))
        padded = [np.pad(p, (0, size - len(p))) for p in (ours, reference)]
        errors.append(np.abs(padded[0] - padded[1]).sum())
    return max(errors)


def beside_the_baseline(record):
    process, end = workload(record["name"]), record["t_end"]
    ss.solve_cme(process, [end / 100], threads=1)
    ours, solution = timed(lambda: ss.solve_cme(process, [0, end], threads=1), repeats=3)
    problem = fsp_baseline.read_problem(WORKLOADS / f"{record['name']}.xml")
    theirs, _ = timed(lambda: fsp_baseline.solve(*problem, record["bits"], end, 1e-6, steps=20))
    accuracy = (
        f"{e:.2e}" for e in (solution.error_bound[-1], error_of(solution, record["marginals"]))
    )
    states = f"{solution.settings['most_states']:,}"
    row(record["name"], states, *accuracy, f"{ours:.3f}", f"{theirs:.2f}", f"{theirs / ours:.1f}")
    return theirs / ours


def hard_problem(name, reactions, start, end):
    model = ss.mass_action(reactions, start)
    seconds, solution = timed(lambda: ss.solve_cme(model, [end], threads=1), repeats=2)
    states, bound = solution.settings["most_states"], solution.error_bound[-1]
    row(name, solution.settings["method"], f"{states:,}", f"{bound:.1e}", f"{seconds:.2f}")


def on_all_cores(name, process, end):
    (one, solution), (every, _) = (
        timed(lambda n=n: ss.solve_cme(process, [end], threads=n), time.perf_counter, repeats=2)
        for n in (1, None)
    )
    states = f"{solution.settings['most_states']:,}"
    row(f"{name} to t = {end}", states, f"{one:.2f}", f"{every:.2f}", f"{one / every:.2f}")


def large_problem(end):
    """Runs in a process of its own, whose peak of resident memory is the measure."""
    process = workload("heat_shock")
    ss.solve_cme(process, [0.01])
    unit = 1 if sys.platform == "darwin" else 1024
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    seconds, solution = timed(
        lambda: ss.solve_cme(process, [end], memory="8 GB"), time.perf_counter
    )
    used = unit * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)
    states = solution.settings["most_states"]
    sizes = (
        f"{states:,}",
        f"{solution.error_bound[-1]:.1e}",
        f"{used / 1e6:,.0f}",
        f"{used / states:.0f}",
    )
    return end, *sizes, f"{seconds:.1f}", f"{1e6 * seconds / states:.1f}"


def main(arguments):
    if "--large" in arguments:
        header("heat_shock to t", "states", "bound", "MB", "bytes a state", "s", "µs a state")
        for end in LARGE_HORIZONS:
            with ProcessPoolExecutor(1) as pool:
                row(*pool.submit(large_problem, end).result())
        return
    records = json.loads((WORKLOADS / "master.json").read_text())
    header("workload", "states", "bound", "error", "sbmlstoch, s", "baseline, s", "ratio")
    ratios = [beside_the_baseline(r) for r in records if r["name"] in arguments or not arguments]
    row("geometric mean", *[""] * 5, f"{statistics.geometric_mean(ratios):.1f}")
    if not arguments:
        header("problem", "methods", "states", "bound", "s")
        for name, problem in HARD.items():
            hard_problem(name, *problem)
        header("problem", "states", "one thread, s", "all cores, s", "ratio")
        on_all_cores("heat_shock", workload("heat_shock"), 4.5)
        on_all_cores("open chain", ss.mass_action(OPEN_CHAIN, {}), 6)


if __name__ == "__main__":
    main(sys.argv[1:])
