"""A function under construction: its arguments, memory and control flow."""

from collections.abc import Iterator
from contextlib import contextmanager

from llvmlite import ir

from sbmlstoch.native.machine import MachineCode
from sbmlstoch.native.values import FLOAT, INTEGER, POINTER, Value, constant, shaped


class Array:
    """Floats or integers behind a pointer."""

    def __init__(self, pointer: Value, kind: ir.Type = FLOAT) -> None:
        self.pointer, self.kind, self.builder = pointer, kind, pointer.builder

    def address(self, index: Value | int) -> ir.Value:
        offset = index.code if isinstance(index, Value) else INTEGER(index)
        return self.builder.gep(self.pointer.code, [offset], source_etype=self.kind)

    def load(self, index: Value | int, lanes: int = 1) -> Value:
        """The entries from `index` on, one in each lane."""
        loaded = self.builder.load(self.address(index), typ=shaped(self.kind, lanes), align=8)
        return Value(self.builder, loaded)

    __getitem__ = load

    def __setitem__(self, index: Value | int, value: Value) -> None:
        self.builder.store(value.code, self.address(index), align=8)


class Function:
    """The one function of a new module. Arrays that it is given must not overlap."""

    def __init__(self, *parameters: ir.Type, returns: ir.Type | None = None) -> None:
        signature = ir.FunctionType(returns or ir.VoidType(), parameters)
        self._function = ir.Function(ir.Module(), signature, "entry")
        self._function.attributes.add("nounwind")
        self.builder = ir.IRBuilder(self._function.append_basic_block())
        self.arguments = [Value(self.builder, argument) for argument in self._function.args]
        for argument, kind in zip(self._function.args, parameters, strict=True):
            if kind is POINTER:
                argument.add_attribute("noalias")

    def constant(self, number: float, kind: ir.Type = FLOAT, lanes: int = 1) -> Value:
        return constant(self.builder, number, kind, lanes)

    def leave(self, result: Value | None = None) -> None:
        if result is None:
            self.builder.ret_void()
        else:
            self.builder.ret(result.code)

    @contextmanager
    def when(self, condition: Value, likely: bool | None = None) -> Iterator[None]:
        with self.builder.if_then(condition.code, likely=likely):
            yield

    def cases(self, index: Value, count: int) -> Iterator[int]:
        """Yield each case in turn, to be filled and left. Any other index goes on after them."""
        after = self._function.append_basic_block()
        switch = self.builder.switch(index.code, after)
        for case in range(count):
            block = self._function.append_basic_block()
            switch.add_case(INTEGER(case), block)
            self.builder.position_at_end(block)
            yield case
        self.builder.position_at_end(after)

    def compile(self, effort: int = 2) -> MachineCode:
        return MachineCode(str(self._function.module), effort)
