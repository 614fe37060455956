"""The command for models in discrete time."""

from typing import Annotated, Any

from typer import Argument, Option

import sbmlstoch as ss
from sbmlstoch.cli.inputs import Seed, pairs
from sbmlstoch.cli.outputs import Outputs
from sbmlstoch.errors import Error, unknown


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
