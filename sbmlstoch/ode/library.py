"""The SUNDIALS libraries that scikit-sundae ships, through their C interface.

Its Python classes take only Python callbacks, fixed tolerances and no request for a shorter step.
"""

import ctypes
import functools
import importlib.machinery
import importlib.util
from pathlib import Path
from typing import Any

from sbmlstoch.errors import Error

_TYPES: dict[str, Any] = {
    "p": ctypes.c_void_p,
    "d": ctypes.c_double,
    "i": ctypes.c_int,
    "n": ctypes.c_ssize_t,
}


@functools.cache
def _folder() -> Path:
    # Importing the package would start much of SciPy for nothing.
    spec = importlib.util.find_spec("sksundae")
    if spec is None or spec.origin is None:
        raise Error("Solving an ODE needs scikit-sundae: pip install scikit-sundae.")
    return Path(spec.origin).parent


@functools.cache
def _libraries() -> list[ctypes.PyDLL]:
    """The extension modules lead to what they link to, except on Windows.

    Calls keep the GIL: a step is too short to be worth giving it up.
    """
    suffixes = importlib.machinery.EXTENSION_SUFFIXES
    modules = [_folder() / f"_cy_{name}{end}" for name in ("cvode", "ida") for end in suffixes]
    linked = list((_folder().parent / "scikit_sundae.libs").glob("*sundials*.dll"))
    return [ctypes.PyDLL(str(path)) for path in linked or modules if path.exists()]


@functools.cache
def function(name: str, arguments: str = "", returns: str = "i") -> Any:
    """A C function. In the signature p is a pointer, d a double, i an int and n a count."""
    for library in _libraries():
        if hasattr(library, name):
            found = library[name]
            found.restype = _TYPES[returns]
            if arguments:
                found.argtypes = [_TYPES[letter] for letter in arguments]
            return found
    raise Error(f"This build of scikit-sundae lacks {name}. Install its wheel from PyPI.")


def address(name: str) -> int | None:
    return ctypes.cast(function(name), ctypes.c_void_p).value
