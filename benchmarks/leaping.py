"""The approximate methods: python benchmarks/leaping.py [PART ...] [FILE.png]

The parts are orders, post_leap, lotka_volterra and speed. Only `speed` is a timing; it needs the
extra `peers`, and gives runs in a second of processor time on one core. The Lotka–Volterra plot
is saved if a file is named.
"""

import math
import os
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from ensembles import enough_runs
from scipy import stats

import sbmlstoch as ss
from sbmlstoch import plotting

SECONDS = 0.5
TOLERANCES = 0.3, 0.1, 0.03, 0.01, 0.003, 0.001
ACCURACY_RUNS = 512
MILLION = {
    "expression": (
        ["0 <-> M; 1000, 1", "M -> M + P; 1000", "P -> 0; 0.5"],
        {"M": 500, "P": 1_000_000},
    ),
    "epidemic": (["S + I -> 2 I; 3e-6", "I -> R; 1"], {"S": 990_000, "I": 10_000}),
    "dimerisation": (["A -> 0; 1", "2 A <-> D; 1e-4, 0.5", "D -> P; 0.04"], {"A": 1_000_000}),
}


def table(title, columns, rows):
    print(f"\n{title}\n")
    for row in [columns, ["---"] * len(columns), *rows]:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def final(model, time, method, runs, **options):
    ensemble = ss.simulate(model, [time], runs=runs, seed=1, method=method, **options)
    return ensemble[ensemble.ids[-1]][:, 0], ensemble


def orders():
    def row(method, moment, steps, errors):
        slope = np.polyfit(np.log(steps), np.log(np.abs(errors)), 1)[0]
        shown = ", ".join(f"{abs(error):.1e}" for error in errors)
        return method, moment, f"1/{1 / steps[0]:g} to 1/{1 / steps[-1]:g}", shown, f"{slope:.2f}"

    def decay(start, method, runs, step):
        return final(ss.mass_action("X -> 0; 1", {"X": start}), 1, method, runs, step=step)[0]

    rows, left = [], math.exp(-1)
    for method in "tau_leap", "midpoint", "langevin", "weak_trapezoidal":
        steps = [1 / 8, 1 / 16, 1 / 32, 1 / 64]
        errors = [decay(h**-4, method, 10**5, h).mean() / (left * h**-4) - 1 for h in steps]
        rows.append(row(method, "mean, with step = X(0)^-1/4", steps, errors))
    for method in "tau_leap", "midpoint", "langevin", "weak_trapezoidal":
        steps, exact = [1 / 2, 1 / 3, 1 / 4, 1 / 6], 1e4 * left * (1 - left)
        errors = [decay(1e4, method, 4 * 10**6, h).var() / exact - 1 for h in steps]
        rows.append(row(method, "variance, X(0) = 10,000", steps, errors))
    columns = "method", "moment", "steps", "relative errors", "order"
    table("Weak orders on X -> 0 at time 1, against the binomial law", columns, rows)


def post_leap():
    runs, rows, counts = 200_000, [], np.arange(41)
    exact = stats.binom(40, math.exp(-1)).cdf(counts)
    for epsilon in 0.8, 0.4, 0.2, 0.1, 0.05, 0.025:
        model = ss.mass_action("X -> 0; 1", {"X": 40})
        draws, ensemble = final(model, 1, "post_leap", runs, epsilon=epsilon)
        gap = np.abs(np.searchsorted(np.sort(draws), counts, "right") / runs - exact).max()
        rows.append((epsilon, f"{gap:.4f}", *(f"{n / runs:.1f}" for n in ensemble.work.values())))
    title = (
        "post_leap on X -> 0 from 40 molecules, at time 1. An exact method's gap is under "
        f"{stats.kstwo.isf(0.05, runs):.4f} in 95% of such samples"
    )
    table(title, ("epsilon", "gap between distribution functions", "steps", "rejected"), rows)


def lotka_volterra():
    model, runs, edges = ss.load("lotka_volterra"), 30_000, np.arange(0, 3001, 50)
    figure, (panel,) = plotting.panels()
    rows, exact = [], None
    for index, method in enumerate(["direct", "midpoint", "tau_leap"]):
        options = {} if method == "direct" else {"step": 1 / 20}
        ensemble = ss.simulate(model, [10], runs=runs, seed=index, method=method, **options)
        draws = ensemble["B"][:, 0]
        exact = draws if exact is None else exact
        gap = stats.ks_2samp(draws, exact).statistic
        rows.append((method, f"{draws.mean():.0f}", f"{draws.std():.0f}", f"{gap:.3f}"))
        style = {"fill": True, "color": "0.82"} if method == "direct" else {"linewidth": 1.8}
        label = "exact" if method == "direct" else f"{method}, step 1/20"
        panel.stairs(np.histogram(draws, edges)[0] / runs / 50, edges, label=label, **style)
    columns = "method", "mean", "deviation", "gap to the exact distribution function"
    table(f"B(10) in lotka_volterra, {runs:,} runs", columns, rows)
    panel.set(xlabel="B at time 10, molecules", ylabel="probability", xlim=(0, edges[-1]))
    panel.set_title(f"lotka_volterra, {runs:,} runs of each method")
    panel.legend(frameon=False)
    for name in sys.argv[1:]:
        if name.endswith(".png"):
            figure.savefig(name)


# A simulator is a function from a tolerance and a number of runs to (runs, times, species).


def ours(process, times, method):
    def runs(tolerance, count):
        options = {"epsilon": tolerance} if tolerance else {}
        ensemble = ss.simulate(
            process, times, runs=count, seed=1, method=method, threads=1, **options
        )
        return np.stack([ensemble[id] for id in process.species], axis=-1)

    return runs


def copasi(process, times, method):
    import basico
    import COPASI

    with tempfile.TemporaryDirectory() as folder:
        ss.save(process, path := Path(folder) / "model.xml")
        document = basico.load_model(str(path))
    model, task = document.getModel(), document.getTask("Time-Course")
    model.setModelType(COPASI.CModel.ModelType_stochastic)  # the laws count pairs already
    model.forceCompile()
    task.getProblem().setDuration(float(times[-1]))
    task.getProblem().setStepNumber(len(times) - 1)
    task.getProblem().setTimeSeriesRequested(True)
    task.setMethodType(getattr(COPASI.CTaskEnum, f"Method_{method}"))
    task.getMethod().getParameter("Max Internal Steps").setUIntValue(2**31 - 1)

    def one_run():
        assert task.initializeRaw(COPASI.CCopasiTask.OUTPUT_UI)  # or the series would go on
        assert task.processRaw(True)
        series = task.getTimeSeries()
        ids = [series.getSBMLId(i, document) for i in range(series.getNumVariables())]
        columns = [ids.index(id) for id in process.species]
        return [[series.getData(row, column) for column in columns] for row in range(len(times))]

    def runs(tolerance, count):
        task.getMethod().getParameter("Epsilon").setDblValue(tolerance)
        return np.array([one_run() for _ in range(count)])

    return runs


def gillespy2(process, times):
    import gillespy2 as gp

    os.environ["PATH"] += os.pathsep + str(Path(sys.executable).parent)  # it builds with scons
    model = gp.Model(name="workload")
    model.add_species([gp.Species(id, int(process.initial[id])) for id in process.species])
    model.add_parameter([gp.Parameter(id, repr(v)) for id, v in process.constants.items()])
    for index, channel in enumerate(process.channels):
        sides = dict(channel.reactants), dict(channel.products)
        model.add_reaction(gp.Reaction(f"r{index}", *sides, propensity_function=str(channel.law)))
    model.timespan(times)
    solver = gp.TauLeapingCSolver(model=model)

    def runs(tolerance, count):
        results = solver.run(number_of_trajectories=count, seed=1, tau_tol=tolerance)
        return np.array([[run[id] for id in process.species] for run in results]).swapaxes(1, 2)

    return runs


def runs_a_second(runs, tolerance, count):
    runs(tolerance, 1)
    count, (seconds, _) = enough_runs(lambda count: runs(tolerance, count), count, SECONDS)
    return count / seconds


def misses(paths, means, deviations):
    """The largest relative errors of the means and the deviations, after time 0."""
    pairs = (paths.mean(0), means), (paths.std(0), deviations)
    return [np.abs(found[1:] / known[1:] - 1).max() for found, known in pairs]


def loosest(runs, tolerances, means, deviations):
    """The first tolerance whose means are within 1%, or else the last; and its errors."""
    for tolerance in tolerances:
        if (errors := misses(runs(tolerance, ACCURACY_RUNS), means, deviations))[0] < 0.01:
            break
    return tolerance, errors


def speed():
    times = np.linspace(0, 10, 11)
    for name, (reactions, initial) in MILLION.items():
        process = ss.jump_process(ss.mass_action(reactions, initial, id=name))
        exact_rate = runs_a_second(ours(process, times, "direct"), None, 128)
        # At these counts the linear noise approximation is nearer to the truth than an ensemble.
        noise = ss.solve_lna(process, times)
        known = [np.column_stack([*map(of, process.species)]) for of in (noise.mean, noise.std)]
        rows = [("direct", "", f"{exact_rate:,.0f}", "1", "", "")]
        simulators = [
            ("tau_leap, default", ours(process, times, "tau_leap"), [None]),
            ("midpoint, default", ours(process, times, "midpoint"), [None]),
            *(
                (m, ours(process, times, m), TOLERANCES)
                for m in ("tau_leap", "midpoint", "post_leap")
            ),
            ("COPASI tau-leap", copasi(process, times, "tauLeap"), TOLERANCES),
            ("COPASI adaptive", copasi(process, times, "adaptiveSA"), TOLERANCES),
            ("GillesPy2 C++", gillespy2(process, times), TOLERANCES),
        ]
        for label, runs, tolerances in simulators:
            tolerance, errors = loosest(runs, tolerances, *known)
            rate = runs_a_second(runs, tolerance, 64)
            figures = f"{rate:,.0f}", f"{rate / exact_rate:.1f}", *(f"{e:.1%}" for e in errors)
            rows.append((label, tolerance or "", *figures))
        columns = "method", "tolerance", "runs/s", "times direct", "error of means", "of deviations"
        title = (
            f"{name}, a million molecules: each at its loosest tolerance with means within 1%. "
            "Errors of deviations under about 10% may be sampling noise"
        )
        table(title, columns, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ss.ModelWarning)  # coarse steps are what is being measured
    parts = {part.__name__: part for part in (orders, post_leap, lotka_volterra, speed)}
    for part in [name for name in sys.argv[1:] if not name.endswith(".png")] or parts:
        parts[part]()
