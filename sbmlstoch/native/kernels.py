"""The decorator for loops that numba compiles once and keeps on disk."""

import functools
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, without the GIL, and with IEEE 754 division."""
    return _compiled(function)


def inlined(function: F) -> F:
    """A small kernel that is written into the kernels that call it."""
    return _compiled(function, inline="always")


def lean(function: F) -> F:
    """A kernel that allocates nothing. It counts no references, so it compiles and runs faster."""
    return _compiled(function, _nrt=False, no_cfunc_wrapper=True)


def helper(function: F) -> F:
    """A lean kernel that is compiled only for other kernels to call."""
    return cast(F, register_jitable(_nrt=False, error_model="numpy")(function))


def fused(function: F) -> F:
    """A helper that is always written into its callers, and compiles faster than `inlined`."""
    return cast(F, register_jitable(_nrt=False, error_model="numpy", forceinline=True)(function))


def working_time() -> float:
    """A clock in seconds that stands still while numba compiles or loads a kernel."""
    return time.monotonic() - float(_compiling.duration if _compiling.done else 0)


def _compiled(function: F, **options: object) -> F:
    jit = functools.partial(numba.njit, function, nogil=True, error_model="numpy", **options)
    try:
        return cast(F, jit(cache=True))
    except RuntimeError:  # no folder can be written to
        return cast(F, jit())


class _CompilationNotice(event.Listener):  # type: ignore[misc]
    """Says once, on a terminal, why the first use is slow."""

    said = False

    def on_start(self, compilation: Any) -> None:
        ours = compilation.data["dispatcher"].py_func.__module__.startswith("sbmlstoch")
        if ours and not self.said and sys.stderr and sys.stderr.isatty():
            self.said = True
            print("Compiling a solver for this machine; later runs reuse it.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


_compiling = event.TimingListener()
event.register("numba:compiler_lock", _compiling)
event.register("numba:compile", _CompilationNotice())
