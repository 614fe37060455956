"""Commands that combine solvers, and the one for models in discrete time."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import sbmlstoch as ss
from sbmlstoch.cli.inputs import (
    Grid,
    Memory,
    Reading,
    Seed,
    Source,
    Step,
    Threads,
    Tol,
    number,
    pairs,
)
from sbmlstoch.cli.outputs import WRITERS, Outputs, Writer, check_destination
from sbmlstoch.errors import Error, unknown

CHECK_FAILED = 1


def compare(
    source: Source,
    grid: Grid,
    reading: Reading,
    outputs: Outputs,
    report: Annotated[
        Path | None, Option(metavar="FILE", help="Write one self-contained .html page.")
    ] = None,
    runs: Annotated[
        int | None, Option(metavar="N", help="By default 10,000, or as many as --seconds allows.")
    ] = None,
    seed: Seed = None,
    method: Annotated[
        list[str] | None, Option(metavar="NAME", help="A method to test; may be repeated.")
    ] = None,
    species: Annotated[
        list[str] | None, Option(metavar="ID", help="Compare only this; may be repeated.")
    ] = None,
    tol: Tol = 1e-6,
    step: Step = None,
    level: Annotated[
        float, Option(metavar="P", help="The highest chance that correct methods are flagged.")
    ] = 0.01,
    seconds: Annotated[float, Option(metavar="S", help="About how long to spend.")] = 15,
    memory: Memory = None,
    threads: Threads = None,
) -> None:
    """Set the ODE, simulation and the master equation side by side.

    Exits with 1 where an ensemble differs from the reference.
    """
    check_destination("--report", report, (".html", ".htm"))
    model = source.load()
    comparison = outputs.deliver(
        lambda: ss.compare(
            reading.of(model),
            grid.times(model),
            runs=runs,
            seed=seed,
            methods=method or "direct",
            species=species,
            tol=tol,
            step=step,
            level=level,
            seconds=seconds,
            memory=memory,
            threads=threads,
        )
    )
    if report:
        ss.save_report(comparison, report)
    if comparison.agrees is False:
        raise Exit(CHECK_FAILED)


def poisson(
    source: Source,
    reading: Reading,
    outputs: Outputs,
    tol: Tol = 1e-8,
    runs: Annotated[int, Option(metavar="N", help="Also test the law against this many runs.")] = 0,
    time: Annotated[float | None, Option(metavar="T", help="How long those runs last.")] = None,
    seed: Seed = None,
    seconds: Annotated[
        float | None, Option(metavar="S", help="The time that the numerical solution may take.")
    ] = None,
) -> None:
    """Check for a stationary product of Poisson distributions.

    Exits with 1 where the product form does not hold.
    """
    check = outputs.deliver(
        lambda: ss.check_poisson(
            reading.of(source.load()), tol=tol, runs=runs, time=time, seed=seed, seconds=seconds
        )
    )
    if not check.product_form:
        raise Exit(CHECK_FAILED)


def fit(
    source: Source,
    data: Annotated[Path, Argument(metavar="DATA", help="A table as .csv, .tsv or .xlsx.")],
    parameter: Annotated[
        list[str],
        Option(metavar="ID[=LOW:HIGH]", help="What to estimate, with bounds; may be repeated."),
    ],
    reading: Reading,
    outputs: Outputs,
    method: Annotated[
        str, Option(metavar="auto|ode|cme|stationary", help="What the data are compared with.")
    ] = "auto",
    sigma: Annotated[
        list[str] | None,
        Option(metavar="ID=VALUE", help="A time course's known error; may be repeated."),
    ] = None,
    memory: Memory = None,
) -> None:
    """Estimate parameters from time courses or single-cell counts.

    --output also writes the fitted model, as .xml.
    """
    model, wanted = source.load(), dict(map(_bounded_parameter, parameter))
    system = reading.of(model) if reading.given else model
    fitted: dict[str, Writer] = {".xml": lambda result, path: ss.save(result.model, path)}
    options: dict[str, Any] = {"method": method, "sigma": pairs("--sigma", sigma) or None}
    outputs.deliver(
        lambda: ss.fit(system, data, wanted, memory=memory, **options), {**WRITERS, **fitted}
    )


def _bounded_parameter(text: str) -> tuple[str, tuple[float, float] | None]:
    id, bounded, limits = text.partition("=")
    if not bounded:
        return id.strip(), None
    complaint = f"--parameter takes ID or ID=LOW:HIGH, as in k1=0.1:10, not {text!r}."
    low, colon, high = limits.partition(":")
    if not colon:
        raise Error(complaint)
    return id.strip(), (
        number(low, complaint) if low.strip() else -math.inf,
        number(high, complaint) if high.strip() else math.inf,
    )


def chain(
    matrix: Annotated[
        str,
        Argument(
            metavar="MATRIX", help="A table, or one of forest, squirrels, frogs, harvest and birds."
        ),
    ],
    outputs: Outputs,
    kind: Annotated[
        str | None,
        Option(metavar="chain|leslie|census", help="What a file holds; by default a chain."),
    ] = None,
    sums: Annotated[
        str | None, Option(metavar="rows|columns", help="Which sum to 1, where both do.")
    ] = None,
    start: Annotated[
        list[str] | None,
        Option(metavar="STATE=NUMBER", help="Project this population; may be repeated."),
    ] = None,
    steps: Annotated[int, Option(metavar="N", help="How far to project.")] = 10,
    runs: Annotated[
        int | None, Option(metavar="N", help="Simulate a chain's population this many times.")
    ] = None,
    seed: Seed = None,
    harvest: Annotated[
        list[str] | None,
        Option(metavar="STATE", help="Harvest this class to a steady size; may be repeated."),
    ] = None,
) -> None:
    """Analyse a Markov chain or a Leslie model in discrete time."""
    model, population = _discrete_model(matrix, kind, sums), pairs("--start", start)
    if harvest:
        if not isinstance(model, ss.LeslieModel):
            raise Error("--harvest is for a Leslie model. If this is one, pass --kind leslie.")
        model = model.harvest(harvest)
    if runs is None:
        outputs.deliver(lambda: model.project(population, steps) if population else model)
    elif population and isinstance(model, ss.MarkovChain):
        outputs.deliver(lambda: model.simulate(population, steps, runs=runs, seed=seed))
    else:
        raise Error("--runs simulates a Markov chain from a population, given by --start.")


def _discrete_model(matrix: str, kind: str | None, sums: Any) -> "ss.MarkovChain | ss.LeslieModel":
    from sbmlstoch.discrete.examples import LESLIE_MODELS

    # A file's kind is not guessed, since a faulty chain can pass for a Leslie matrix.
    kind = kind or ("leslie" if matrix in LESLIE_MODELS else "chain")
    if kind not in (kinds := ("chain", "leslie", "census")):
        raise unknown("kind", kind, kinds)
    if kind == "chain":
        return ss.MarkovChain(matrix, sums=sums)
    if sums:
        raise Error("--sums is for Markov chains. A Leslie matrix has its births in the first row.")
    return ss.LeslieModel(matrix) if kind == "leslie" else ss.LeslieModel.from_census(matrix)


COMMANDS = compare, poisson, fit, chain
