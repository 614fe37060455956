"""The memory of the kernel: its arguments, and the state of the run in each lane."""

from collections.abc import Callable
from enum import IntEnum

from sbmlstoch.model.expression import Expression, Symbol
from sbmlstoch.native.function import Array, Function
from sbmlstoch.native.values import FLOAT, INTEGER, POINTER, Value
from sbmlstoch.paths.vector.plan import Shape
from sbmlstoch.paths.vector.rates import datum_place, rewritten_emitter

LANES = 64
"""As many as an integer has bits, since a set of lanes is an integer."""
_BATCH = 4  # steps whose random numbers are drawn together; a power of two
_PADDED = LANES + 8  # rows a multiple of 4,096 bytes apart would slow each other down


class Order(IntEnum):
    """The places in the array of integers that says what to do, and what came of it.

    Runs are counted from FIRST. END is their number, or else the first that has failed. BUSY is the
    set of lanes with a run, and RESTARTED of those that have just begun one or met an event. No
    run is due for review before SWEEPS reaches ALARM.
    """

    SEED, FIRST, TIMES, MAX_STEPS, FORESEEN, END = range(6)
    NEXT_RUN, BUSY, RESTARTED, SWEEPS, ALARM, DONE, CAUSE = range(6, 13)


class Kernel:
    """A function under construction, with what every part of it uses."""

    def __init__(self, shape: Shape, width: int) -> None:
        self.shape, self.width = shape, width
        self.function = function = Function(*[POINTER] * 11)
        integers = (Array(argument, INTEGER) for argument in function.arguments[:4])
        self.order, self.memory, self.agenda, self.jumps = integers
        floats = (Array(argument) for argument in function.arguments[4:])
        self.data, self.initial, self.agenda_times, self.times, *results = floats
        self.records, self.stopped, self.wreck = results
        self.row_size, self.batch = (_PADDED, _BATCH) if width > 1 else (1, 1)
        self._rows: list[tuple[Array, int, int]] = []
        self.memory_size = 0
        """Of the array in which the lanes rest between calls. It starts as zeros."""

        def row(kind: object = FLOAT, depth: int = 1) -> Array:
            array = function.scratch(size := depth * self.row_size, kind)
            self._rows.append((array, self.memory_size, size))
            self.memory_size += size
            return array

        self.values = {id: row() for id in shape.varying}
        self.stream = [row(INTEGER) for _ in range(4)]
        self.time, self.reviewed = row(), row()
        # A run's steps are the sweeps since this one.
        self.origin = row(INTEGER)
        # The two random numbers for each step of a batch.
        self.log_uniform, self.one_to_two = row(depth=self.batch), row(depth=self.batch)
        # The next jump: its time and its words.
        self.arrival, self.jump = row(), [row(INTEGER) for _ in shape.words]
        # A lane is attended to before it jumps past this time, or this number of steps.
        self.horizon, self.review = row(), row(INTEGER)
        # Which run of the block it is, and its next places in `times` and in `agenda`.
        self.run, self.output, self.entry = row(INTEGER), row(INTEGER), row(INTEGER)

    def wake(self) -> None:
        for row, start, size in self._rows:
            row.copy(0, self.memory, start, size)

    def rest(self) -> None:
        for row, start, size in self._rows:
            self.memory.copy(start, row, 0, size)

    def emitter(self, first: Value, lanes: int = 1) -> Callable[[Expression], Value]:
        """Emits expressions in the present state of the lanes from `first` on."""

        def read(leaf: Expression) -> Value:
            if (place := datum_place(leaf)) is not None:
                return self.data[place]
            row = self.values[leaf.id] if isinstance(leaf, Symbol) else self.time
            return row.load(first, lanes)

        return rewritten_emitter(self.function, read, lanes)
