"""A chain or a Leslie model by name or from a file, for the command line."""

from typing import Literal

from sbmlstoch.discrete.chain import MarkovChain
from sbmlstoch.discrete.examples import LESLIE_MODELS
from sbmlstoch.discrete.leslie import LeslieModel
from sbmlstoch.errors import Error

Kind = Literal["chain", "leslie", "census"]


def load_discrete(
    source: str, kind: Kind | None = None, sums: Literal["rows", "columns"] | None = None
) -> MarkovChain | LeslieModel:
    """A file is a chain unless `kind` differs, as a faulty chain can pass for a Leslie matrix."""
    kind = kind or ("leslie" if source in LESLIE_MODELS else "chain")
    if kind == "chain":
        return MarkovChain(source, sums=sums)
    if sums:
        raise Error("--sums is for Markov chains. A Leslie matrix has its births in the first row.")
    return LeslieModel(source) if kind == "leslie" else LeslieModel.from_census(source)
