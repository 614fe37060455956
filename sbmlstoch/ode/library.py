"""The SUNDIALS libraries that scikit-sundae ships, through their C interface.

Its Python classes take only Python callbacks and fixed tolerances, and cannot interpolate within
the last step.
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
_REINSTALL = "Install its wheel: pip install --force-reinstall --only-binary=:all: scikit-sundae."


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
    raise Error(f"This build of scikit-sundae lacks SUNDIALS' function {name}. {_REINSTALL}")


def address(name: str) -> int | None:
    return ctypes.cast(function(name), ctypes.c_void_p).value


def library_files(package: Path) -> list[Path]:
    """The files to load, given the folder of the `sksundae` package.

    A wheel has the libraries beside the package on Linux and Windows, and within it on macOS. Other
    builds link their extension modules to libraries elsewhere, which can be reached through them.
    """
    bundled = [
        path
        for name in ("core", "cvode", "ida")
        for folder in (package.parent / "scikit_sundae.libs", package / ".dylibs")
        for path in folder.glob(f"*sundials_{name}[-.]*")
    ]
    modules = [
        path
        for name in ("cvode", "ida")
        for ending in importlib.machinery.EXTENSION_SUFFIXES
        if (path := package / f"_cy_{name}{ending}").exists()
    ]
    if not (bundled or modules):
        raise Error(f"The scikit-sundae in {package} has no SUNDIALS libraries. {_REINSTALL}")
    return bundled or modules


@functools.cache
def _libraries() -> list[ctypes.PyDLL]:
    """Calls keep the GIL: a step is too short to be worth giving it up."""
    # Importing the package would start much of SciPy for nothing.
    spec = importlib.util.find_spec("sksundae")
    if spec is None or spec.origin is None:
        raise Error("Solving an ODE needs scikit-sundae: pip install scikit-sundae.")
    try:
        return [ctypes.PyDLL(str(path)) for path in library_files(Path(spec.origin).parent)]
    except OSError as error:
        raise Error(f"The libraries of scikit-sundae do not load: {error}. {_REINSTALL}") from None
