"""The decorators for loops that numba compiles once and keeps on disk."""

import functools
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])
_jit = functools.partial(numba.njit, nogil=True, error_model="numpy")


def kernel(function: F) -> F:
    """Compile on first use, without the GIL, and with IEEE 754 division."""
    return on_disk(function, _jit)


def lean(function: F) -> F:
    """A kernel that allocates nothing. It counts no references, so it compiles and runs faster."""
    return on_disk(function, functools.partial(_jit, _nrt=False, no_cfunc_wrapper=True))


def helper(function: F) -> F:
    """A lean kernel that is compiled only for other kernels to call."""
    return cast(F, register_jitable(_nrt=False, error_model="numpy")(function))


def fused(function: F) -> F:
    """A helper that is always written into its callers."""
    return cast(F, register_jitable(_nrt=False, error_model="numpy", forceinline=True)(function))


def working_time() -> float:
    """A clock in seconds that stands still while numba compiles or loads a kernel."""
    return time.monotonic() - float(_compiling.duration if _compiling.done else 0)


def on_disk(function: F, compiler: Callable[..., Any]) -> F:
    """Apply one of numba's decorators, with its cache if any folder can be written to."""
    try:
        return cast(F, compiler(cache=True)(function))
    except RuntimeError:
        return cast(F, compiler()(function))


class _CompilationNotice(event.Listener):  # type: ignore[misc]
    """Says once why the first use is slow."""

    said = False

    def on_start(self, compilation: Any) -> None:
        ours = compilation.data["dispatcher"].py_func.__module__.startswith("sbmlstoch")
        if ours and not self.said and sys.stderr:
            self.said = True
            print("Compiling a solver for this machine; later runs reuse it.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


_compiling = event.TimingListener()
event.register("numba:compiler_lock", _compiling)
event.register("numba:compile", _CompilationNotice())
