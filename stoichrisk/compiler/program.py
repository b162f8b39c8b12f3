"""Records functions, memory access and control flow as the text of an LLVM module."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count

from stoichrisk.compiler.lanes import (
    DOUBLE,
    INTEGER,
    MASK,
    REAL,
    Operand,
    Precision,
    Value,
    Variable,
    literal,
    where,
)

# A frame pointer lets LLVM align the stack, so that no spilled vector spans two cache lines.
_ATTRIBUTES = 'nounwind "frame-pointer"="all" "probe-stack"="inline-asm"'
# Without a use of the stack at once, LLVM may set up a large frame later, in a loop of probes that
# overwrites a live register.
_OPENING = ["%anchor = alloca i8", "store volatile i8 0, ptr %anchor"]
_SELDOM = ', !prof !{!"branch_weights", i32 1, i32 100}'


class Array:
    """A pointer to numbers of one LLVM type. Nothing checks the indices."""

    def __init__(self, program: Program, name: str, element: str = DOUBLE.name) -> None:
        self.program, self.name, self.element = program, name, element

    def _address(self, index: Value | int) -> str:
        if not isinstance(index, Value):
            index = self.program.constant(index, INTEGER)
        instruction = f"getelementptr {self.element}, ptr {self.name}, {index.typed}"
        return f"{self.program.emit(instruction, 'ptr', False).typed}, align 4"

    def __getitem__(self, index: Value | int) -> Value:
        """One element; with an index for each lane, one element for each lane."""
        program = self.program
        if not (isinstance(index, Value) and index.wide):
            return self._load(index, INTEGER if self.element == INTEGER else REAL, wide=False)
        vector = program.type_of(REAL, True)
        gathered = "poison"
        for lane in range(program.width):
            place = program.emit(f"extractelement {index.typed}, i32 {lane}", INTEGER, False)
            insert = f"insertelement {vector} {gathered}, {self[place].typed}, i32 {lane}"
            gathered = program.emit(insert, REAL, True).name
        return Value(program, gathered, REAL, True)

    def __setitem__(self, index: Value | int, value: Operand) -> None:
        """Store a scalar, or the lanes side by side from ``index`` on; integers as their bits."""
        if not isinstance(value, Value):
            value = self.program.constant(value)
        if self._converts(value.kind):
            value = value.cast("fpext", self.element)
        self.program.write(f"store {value.typed}, {self._address(index)}")

    def update(self, index: Value | int, value: Value, mask: Value) -> None:
        """Store only the lanes of the mask."""
        # Volatile, or LLVM would hold an earlier load of the same place in a register until now.
        old = self._load(index, value.kind, wide=True, how="load volatile")
        self[index] = where(mask, value, old)

    def lanes(self, index: Value | int, kind: str = REAL) -> Value:
        """As many consecutive elements as there are lanes, or their bits as integers."""
        return self._load(index, kind, wide=True)

    def _converts(self, kind: str) -> bool:
        return kind == REAL and self.element != self.program.precision.name

    def _load(self, index: Value | int, kind: str, *, wide: bool, how: str = "load") -> Value:
        stored = self.element if self._converts(kind) else kind
        instruction = f"{how} {self.program.type_of(stored, wide)}, {self._address(index)}"
        value = self.program.emit(instruction, stored, wide)
        return value.cast("fptrunc", REAL) if self._converts(kind) else value


class Program:
    """A module of functions that take float64 arrays and return nothing.

    Python's own loops and conditions run once, while the program is recorded, and so unroll.
    ``when``, ``loop`` and ``repeat`` run in the compiled code. A value made inside one of
    their blocks leaves it only through a ``variable``. The arguments are float64 whatever
    the ``precision`` of the arithmetic.
    """

    def __init__(self, width: int = 1, precision: Precision = DOUBLE) -> None:
        self.width, self.precision = width, precision
        self.functions: dict[str, int] = {}
        self._numbers = count()
        self._globals: dict[object, str] = {}
        self._definitions: list[str] = []
        self._entry: list[str] = []
        self._body: list[str] = []

    def text(self) -> str:
        return "\n".join([*self._globals.values(), *self._definitions])

    @contextmanager
    def function(self, name: str, arrays: int) -> Iterator[list[Array]]:
        """Record a function of so many arrays, none of which may overlap another."""
        self._entry, self._body = [], []
        arguments = [Array(self, f"%array{i}") for i in range(arrays)]
        yield arguments
        signature = ", ".join(f"ptr noalias {argument.name}" for argument in arguments)
        head = f"define void @{name}({signature}) {_ATTRIBUTES} {{"
        self._definitions += [head, *self._entry, *_OPENING, *self._body, "ret void", "}"]
        self.functions[name] = arrays

    def constant(self, number: float, kind: str = REAL, *, wide: bool = False) -> Value:
        text = literal(number, kind, self.precision)
        return Value(
            self, f"splat ({self.type_of(kind, False)} {text})" if wide else text, kind, wide
        )

    def table(self, numbers: Sequence[float]) -> Array:
        """A read-only array that is part of the program."""
        key, real = tuple(numbers), self.precision
        if key not in self._globals:
            items = ", ".join(f"{real.name} {literal(number, REAL, real)}" for number in key)
            name = f"@table{next(self._numbers)}"
            self._globals[key] = f"{name} = private constant [{len(key)} x {real.name}] [{items}]"
        return Array(self, self._globals[key].split()[0], real.name)

    def scratch(self, size: int, kind: str) -> Array:
        """An array on the stack, of integers or of reals in the program's own precision."""
        array = Array(self, f"%v{next(self._numbers)}", self.type_of(kind, False))
        self._entry.append(f"{array.name} = alloca [{size} x {array.element}], align 64")
        return array

    @contextmanager
    def lanes(self, width: int) -> Iterator[None]:
        """Record the block with another number of lanes. Only scalars may enter or leave it."""
        self.width, usual = width, self.width
        yield
        self.width = usual

    def variable(self, start: Operand, *, wide: bool = False) -> Variable:
        """A variable of the kind and width of ``start``, or one for each lane if ``wide``."""
        if not isinstance(start, Value):
            kind = MASK if isinstance(start, bool) else REAL
            start = self.constant(start, kind)
        variable = Variable(self, f"%v{next(self._numbers)}", start.kind, wide or start.wide)
        self._entry.append(f"{variable._name} = alloca {variable.type}")
        variable.set(start)
        return variable

    @contextmanager
    def when(self, mask: Value, *, seldom: bool = False) -> Iterator[None]:
        """Run the block if the mask is set in any lane. The block itself runs in all lanes.

        ``seldom`` tells LLVM to let the block bear the cost of freeing registers for it.
        """
        after = self._label()
        self._continue_if(mask, after, _SELDOM if seldom else "")
        yield
        self._enter(after)

    @contextmanager
    def loop(self) -> Iterator[Callable[[Value], None]]:
        """Repeat the block. It gets ``go_on(mask)``, which leaves once no lane is set."""
        top, after = self._label(), self._label()
        self._enter(top)
        yield lambda mask: self._continue_if(mask, after)
        self._body += [f"br label %{top}", f"{after}:"]

    @contextmanager
    def repeat(self, times: Value | int) -> Iterator[Value]:
        """Repeat the block so many times. It gets the integer count, from 0."""
        with self.every(1, times) as index:
            yield index

    @contextmanager
    def every(self, stride: int, end: Value | int) -> Iterator[Value]:
        """Repeat the block for each multiple of ``stride`` from 0 to under ``end``."""
        index = self.variable(self.constant(0, INTEGER))
        with self.loop() as go_on:
            go_on(index < end)
            yield index.now
            index.set(index + stride)

    def type_of(self, kind: str, wide: bool) -> str:
        name = self.precision.name if kind == REAL else kind
        return f"<{self.width} x {name}>" if wide else name

    def write(self, instruction: str) -> None:
        self._body.append(instruction)

    def emit(self, instruction: str, kind: str, wide: bool) -> Value:
        name = f"%v{next(self._numbers)}"
        self._body.append(f"{name} = {instruction}")
        return Value(self, name, kind, wide)

    def call(self, function: str, kind: str, wide: bool, *arguments: Value) -> Value:
        head = f"{self.type_of(kind, wide)} @{function}"
        self._globals[function] = f"declare {head}({', '.join(a.type for a in arguments)})"
        return self.emit(f"call {head}({', '.join(a.typed for a in arguments)})", kind, wide)

    def _label(self) -> str:
        return f"block{next(self._numbers)}"

    def _enter(self, label: str) -> None:
        self._body += [f"br label %{label}", f"{label}:"]

    def _continue_if(self, mask: Value, otherwise: str, note: str = "") -> None:
        inside = self._label()
        self.write(f"br {mask.any().typed}, label %{inside}, label %{otherwise}{note}")
        self.write(f"{inside}:")
