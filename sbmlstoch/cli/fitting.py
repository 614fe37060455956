"""The command that estimates parameters."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import sbmlstoch as ss
from sbmlstoch.cli.inputs import Memory, Reading, Source, number, pairs
from sbmlstoch.cli.outputs import Outputs
from sbmlstoch.cli.writers import WRITERS, Writer
from sbmlstoch.errors import Error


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
