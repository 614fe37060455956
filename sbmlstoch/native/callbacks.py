"""The functions that SUNDIALS calls, as machine code, so that a step runs no Python.

They are the same for all models. Each gets a `Frame`, which points at one model's programs.
"""

import ctypes
import functools
import math
from collections.abc import Iterator
from contextlib import contextmanager

from llvmlite import ir

from sbmlstoch.native.function import Array, Function
from sbmlstoch.native.machine import MachineCode
from sbmlstoch.native.values import FLOAT, INTEGER, POINTER, Value, call

_STATUS = ir.IntType(32)
_RETRY, _ABORT = 1, -1
_NEGLIGIBLE = 1000.0  # a negative value within this many tolerances of 0 may be taken as 0

_POINTERS = (
    *("values", "slopes", "peaks", "floors", "shift"),  # places in the array of stored values
    "clearances",  # above this share of its peak, a variable may not turn negative in one step
    "barriers",  # so for the step under way it must stay above this
    *("rates", "roots", "jacobian"),  # programs
    *("entries", "positions", "matrix"),  # the Jacobian's entries, and their places if dense
    *("factor", "solve", "vector"),  # int f(double) of a sparse LU, which solves in `vector`
    "data_of",  # N_VGetArrayPointer
    "hook",  # int hook(double time) completes the stored values, if it is set
)
_INTEGERS = ("size", "entry_count")
_FLOATS = ("origin", "rtol", "peak_share")


class Frame(ctypes.Structure):
    """What the callbacks know of one integration. The integrator's time starts at `origin`."""

    _fields_ = [
        *((name, ctypes.c_void_p) for name in _POINTERS),
        *((name, ctypes.c_int64) for name in _INTEGERS),
        *((name, ctypes.c_double) for name in _FLOATS),
    ]


class _Callback(Function):
    """A callback under construction. Its argument number `frame` is the frame."""

    def __init__(self, *parameters: ir.Type, frame: int = -1) -> None:
        super().__init__(*parameters, returns=_STATUS)
        self._frame = self.arguments[frame]

    def __getitem__(self, name: str) -> Value:
        kind = POINTER if name in _POINTERS else INTEGER if name in _INTEGERS else FLOAT
        address = Array(self._frame, INTEGER).address(getattr(Frame, name).offset // 8)
        return Value(self.builder, self.builder.load(address, typ=kind))

    def invoke(self, name: str, returns: ir.Type, *operands: Value) -> Value:
        signature = ir.FunctionType(returns, [operand.code.type for operand in operands])
        address = self.builder.ptrtoint(self[name].code, INTEGER)
        callee = self.builder.inttoptr(address, signature.as_pointer())
        return Value(self.builder, self.builder.call(callee, [o.code for o in operands]))

    def data(self, vector: Value) -> Value:
        return self.invoke("data_of", POINTER, vector)

    def copy(self, target: Value, source: Value, size: Value) -> None:
        call(self.builder, "memmove", POINTER, [target.code, source.code, size.code])

    def finish(self, status: int = 0) -> None:
        self.leave(self.constant(status, _STATUS))

    @contextmanager
    def each(self, count: Value) -> Iterator[Value]:
        """A loop over 0, 1, ..., count - 1, for a count of at least 1."""
        builder, before = self.builder, self.builder.block
        body, after = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        index = Value(builder, builder.phi(INTEGER))
        index.code.add_incoming(INTEGER(0), before)
        yield index
        following = index + 1
        index.code.add_incoming(following.code, builder.block)
        builder.cbranch((following < count).code, body, after)
        builder.position_at_end(after)

    def store_state(self, elapsed: Value, vectors: list[Value]) -> Value:
        """Put the integrator's state, and for IDA its slopes, among the values. Gives the time."""
        for name, vector in zip(("values", "slopes"), vectors, strict=False):
            self.copy(self[name], self.data(vector), self["size"] * 8)
        time = self["origin"] + elapsed
        hook = Value(self.builder, self.builder.ptrtoint(self["hook"].code, INTEGER))
        with self.when(hook.differs(0)), self.when(self.invoke("hook", _STATUS, time).differs(0)):
            self.finish(_ABORT)
        return time

    def run(self, program: str, time: Value, out: Value) -> None:
        self.invoke(program, ir.VoidType(), time, self["values"], out)

    def tolerance(self, index: Value, size: Value) -> Value:
        peak, floor = Array(self["peaks"])[index], Array(self["floors"])[index]
        return self["rtol"] * size + self["peak_share"] * peak + floor


def _is_finite(value: Value) -> Value:
    return value.intrinsic("fabs") < math.inf


def _vectors(implicit: bool) -> list[ir.Type]:
    return [POINTER] * (2 if implicit else 1)


@functools.cache
def rates_callback(implicit: bool) -> MachineCode:
    """CVODE's right-hand side or IDA's residual. It asks for a shorter step if one is not finite.

    Before that it tries again with 0 for what has strayed just below, as in a square root.
    """
    code = _Callback(FLOAT, *_vectors(implicit), POINTER, POINTER)
    elapsed, *vectors, result, _ = code.arguments
    time, out = code.store_state(elapsed, vectors), code.data(result)
    with code.each(code["size"]) as index:
        is_barred = Array(code["values"])[index] < Array(code["barriers"])[index]
        with code.when(is_barred):
            code.finish(_RETRY)
    code.run("rates", time, out)
    with code.each(code["size"]) as row, code.when(~_is_finite(Array(out)[row])):
        values = Array(code["values"])
        with code.each(code["size"]) as index:
            value = values[index]
            slack = code.tolerance(index, Array(code["peaks"])[index]) * _NEGLIGIBLE
            values[index] = ((value < 0) & (value > -slack)).select(0.0, value)
        code.run("rates", time, out)
        with code.each(code["size"]) as index, code.when(~_is_finite(Array(out)[index])):
            code.finish(_RETRY)
        code.finish()
    code.finish()
    return code.compile(effort=0)


@functools.cache
def roots_callback(implicit: bool) -> MachineCode:
    code = _Callback(FLOAT, *_vectors(implicit), POINTER, POINTER)
    elapsed, *vectors, out, _ = code.arguments
    code.run("roots", code.store_state(elapsed, vectors), out)
    code.finish()
    return code.compile(effort=0)


@functools.cache
def weights_callback() -> MachineCode:
    """The error weights. Called before each step, it also keeps the peaks and the barriers."""
    code = _Callback(POINTER, POINTER, POINTER)
    state, weights = (Array(code.data(vector)) for vector in code.arguments[:2])
    peaks = Array(code["peaks"])
    with code.each(code["size"]) as index:
        size = state[index].intrinsic("fabs")
        peaks[index] = (size > peaks[index]).select(size, peaks[index])
        is_clear = state[index] > Array(code["clearances"])[index] * peaks[index]
        Array(code["barriers"])[index] = is_clear.select(0.0, -math.inf)
        weights[index] = 1 / code.tolerance(index, size)
    code.finish()
    return code.compile(effort=0)


@functools.cache
def jacobian_callback(implicit: bool) -> MachineCode:
    """Fills a dense matrix. It only steers Newton's method, so 0 will do for an infinite entry."""
    if implicit:
        code = _Callback(FLOAT, FLOAT, *[POINTER] * 8, frame=6)
        elapsed, shift, *vectors = code.arguments[:4]
        Array(code["shift"])[0] = shift
    else:
        code = _Callback(FLOAT, *[POINTER] * 7, frame=4)
        elapsed, *vectors = code.arguments[:2]
    code.run("jacobian", code.store_state(elapsed, vectors), code["entries"])
    with code.each(code["entry_count"]) as index:
        entry, position = Array(code["entries"])[index], Array(code["positions"], INTEGER)[index]
        Array(code["matrix"])[position] = _is_finite(entry).select(entry, 0.0)
    code.finish()
    return code.compile(effort=0)


@functools.cache
def factor_callback(implicit: bool) -> MachineCode:
    """A preconditioner's setup: computes the Jacobian's entries, and has them factored."""
    if implicit:
        code = _Callback(FLOAT, POINTER, POINTER, POINTER, FLOAT, POINTER)
        elapsed, *vectors, _, shift, _ = code.arguments
    else:
        code = _Callback(FLOAT, POINTER, POINTER, _STATUS, POINTER, FLOAT, POINTER)
        elapsed, *vectors, _, _, is_fresh, shift, _ = code.arguments
        code.builder.store(_STATUS(1), is_fresh.code)
    Array(code["shift"])[0] = shift
    code.run("jacobian", code.store_state(elapsed, vectors), code["entries"])
    code.leave(code.invoke("factor", _STATUS, shift))
    return code.compile(effort=0)


@functools.cache
def solve_callback(implicit: bool) -> MachineCode:
    if implicit:
        code = _Callback(FLOAT, *[POINTER] * 5, FLOAT, FLOAT, POINTER)
    else:
        code = _Callback(FLOAT, *[POINTER] * 4, FLOAT, FLOAT, _STATUS, POINTER)
    right_side, result = map(code.data, code.arguments[3 + implicit : 5 + implicit])
    code.copy(code["vector"], right_side, code["size"] * 8)
    status = code.invoke("solve", _STATUS, code.arguments[0])
    code.copy(result, code["vector"], code["size"] * 8)
    code.leave(status)
    return code.compile(effort=0)
