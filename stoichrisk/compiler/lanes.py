"""Values whose arithmetic is recorded as LLVM instructions instead of being carried out.

A value is a scalar, or one number for each of the program's lanes. The two mix freely, and with
Python numbers, as in NumPy. Comparisons give masks, which combine with ``&``, ``|`` and ``~``.

A product that is added to something is fused with it here, and not by the optimiser, so the same
arithmetic gives the same bits wherever it is recorded.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from itertools import count
from typing import Any

REAL, INTEGER, MASK = "real", "i64", "i1"
_SELDOM = ', !prof !{!"branch_weights", i32 1, i32 100}'


@dataclass(frozen=True)
class Precision:
    """A floating-point format: its LLVM name, its size and mantissa in bits, and exponent bias."""

    name: str
    size: int
    mantissa: int
    bias: int


DOUBLE, SINGLE = Precision("double", 64, 52, 1023), Precision("float", 32, 23, 127)


def literal(number: float, kind: str, precision: Precision = DOUBLE) -> str:
    """A Python number in LLVM's spelling."""
    if kind == REAL:
        if precision is SINGLE:
            (number,) = struct.unpack("f", struct.pack("f", number))
        return "0x" + struct.pack(">d", float(number)).hex().upper()
    if kind == MASK:
        return "true" if number else "false"
    return str((int(number) + 2**63) % 2**64 - 2**63)


class Recorder:
    """The instructions recorded so far, with the variables and branches that values need."""

    def __init__(self, width: int, precision: Precision) -> None:
        self.width, self.precision = width, precision
        self._globals: dict[object, str] = {}
        self._numbers = count()
        self._entry: list[str] = []
        self._body: list[str] = []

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


def _operator(real: str | None, integer: str | None, *, swap: bool = False) -> Any:
    def method(self: Value, other: Operand) -> Value:
        a, b = align(other, self) if swap else align(self, other)
        name = real if a.kind == REAL else integer
        if name is None:
            raise TypeError(f"this operator does not apply to {a.kind}")
        kind = MASK if "cmp" in name else a.kind
        return self.program.emit(f"{name} {a.typed}, {b.name}", kind, a.wide)

    return method


class Value:
    """One result of a recorded instruction. Integers are 64 bits wide and wrap around."""

    __array_ufunc__ = None  # NumPy scalars defer to the reflected operators

    def __init__(self, program: Recorder, name: str, kind: str, wide: bool) -> None:
        self.program, self._name, self.kind, self.wide = program, name, kind, wide
        self.factors: list[Value] = []  # of a real product

    @property
    def name(self) -> str:
        return self._name

    @property
    def type(self) -> str:
        return self.program.type_of(self.kind, self.wide)

    @property
    def typed(self) -> str:
        return f"{self.type} {self.name}"

    @property
    def now(self) -> Value:
        """The current content, which later assignments to a variable leave alone."""
        return self

    def __add__(self, other: Operand) -> Value:
        a, b = align(self, other)
        product, term = (b, a) if b.factors else (a, b)
        if product.factors:
            return product.factors[0].intrinsic("fmuladd", product.factors[1], term)
        return a._add(b)

    def __sub__(self, other: Operand) -> Value:
        a, b = align(self, other)
        return a + -b

    def __rsub__(self, other: Operand) -> Value:
        return -self + other

    def __mul__(self, other: Operand) -> Value:
        a, b = align(self, other)
        product = a._multiply(b)
        product.factors = [a, b] if a.kind == REAL else []
        return product

    __radd__, __rmul__ = __add__, __mul__
    _add, _multiply = _operator("fadd", "add"), _operator("fmul", "mul")
    __truediv__ = _operator("fdiv", None)
    __rtruediv__ = _operator("fdiv", None, swap=True)
    __and__ = __rand__ = _operator(None, "and")
    __or__ = __ror__ = _operator(None, "or")
    __xor__ = _operator(None, "xor")
    __lshift__ = _operator(None, "shl")
    __rshift__ = _operator(None, "lshr")
    __lt__ = _operator("fcmp olt", "icmp slt")
    __le__ = _operator("fcmp ole", "icmp sle")
    __gt__ = _operator("fcmp ogt", "icmp sgt")
    __ge__ = _operator("fcmp oge", "icmp sge")
    equals = _operator("fcmp oeq", "icmp eq")

    def __neg__(self) -> Value:
        if self.kind != REAL:
            return self * -1
        if self.factors:
            return -self.factors[0] * self.factors[1]
        return self.program.emit(f"fneg {self.typed}", REAL, self.wide)

    def __invert__(self) -> Value:
        return self ^ -1

    def __abs__(self) -> Value:
        return self.intrinsic("fabs")

    def __bool__(self) -> bool:
        raise TypeError("a recorded value has no truth yet: use where() or Program.when()")

    def intrinsic(self, function: str, *others: Value) -> Value:
        """Apply one of LLVM's functions, such as sqrt, floor, ceil, rint, fabs or ctpop."""
        element = f"f{self.program.precision.size}" if self.kind == REAL else self.kind
        name = f"llvm.{function}.{f'v{self.program.width}' * self.wide}{element}"
        return self.program.call(name, self.kind, self.wide, self, *others)

    def to(self, kind: str) -> Value:
        """The same number as another kind. Reals are cut towards zero; masks become 0 or 1."""
        if self.kind == kind:
            return self.now
        if self.kind == MASK:
            return where(self, self.program.constant(1, kind), 0)
        return self.cast("sitofp" if kind == REAL else "fptosi", kind)

    def bits(self, kind: str) -> Value:
        """The same bits read as another kind. A single-precision real has the low 32."""
        if self.program.precision is DOUBLE:
            return self.cast("bitcast", kind)
        if kind == REAL:
            return self.cast("trunc", "i32").cast("bitcast", kind)
        return self.cast("bitcast", "i32").cast("zext", kind)

    def any(self) -> Value:
        """Whether a mask is set in any lane."""
        if not self.wide:
            return self.now
        function = f"llvm.vector.reduce.or.v{self.program.width}i1"
        return self.program.call(function, MASK, False, self)

    def packed(self) -> Value:
        """A mask's lanes as the bits of one integer, the first lane lowest."""
        bits = f"i{self.program.width}"
        narrow = self.program.emit(f"bitcast {self.typed} to {bits}", bits, False)
        return narrow.cast("zext", INTEGER)

    def widened(self) -> Value:
        """A scalar copied to every lane."""
        if self.wide:
            return self.now
        if self.factors:
            return self.factors[0].widened() * self.factors[1]
        program = self.program
        vector = program.type_of(self.kind, True)
        first = program.emit(f"insertelement {vector} poison, {self.typed}, i32 0", self.kind, True)
        zeros = f"<{program.width} x i32> zeroinitializer"
        return program.emit(
            f"shufflevector {first.typed}, {vector} poison, {zeros}", self.kind, True
        )

    def cast(self, instruction: str, kind: str) -> Value:
        target = self.program.type_of(kind, self.wide)
        return self.program.emit(f"{instruction} {self.typed} to {target}", kind, self.wide)


Operand = Value | float


class Variable(Value):
    """A value that can be assigned again, so that it outlives a loop or a branch."""

    @property
    def name(self) -> str:
        return self.program.emit(f"load {self.type}, ptr {self._name}", self.kind, self.wide).name

    @property
    def now(self) -> Value:
        return Value(self.program, self.name, self.kind, self.wide)

    def set(self, value: Operand, mask: Value | None = None) -> None:
        """Assign ``value``, in the lanes of ``mask`` only if one is given."""
        new = align(value, self)[0] if mask is None else where(mask, value, self)
        if new.wide != self.wide:
            raise TypeError("a scalar variable cannot hold a value for each lane")
        self.program.write(f"store {new.typed}, ptr {self._name}")


class Array:
    """A pointer to numbers of one LLVM type. Nothing checks the indices."""

    def __init__(self, program: Recorder, name: str, element: str = DOUBLE.name) -> None:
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


def align(*operands: Operand) -> list[Value]:
    """Bring values and Python numbers to one kind and width. At least one must be a value."""
    values = [operand for operand in operands if isinstance(operand, Value)]
    program, kind = values[0].program, values[0].kind
    if any(value.kind != kind for value in values):
        raise TypeError("mixed kinds: convert with .to()")
    wide = any(value.wide for value in values)
    return [
        (operand.widened() if wide else operand.now)
        if isinstance(operand, Value)
        else program.constant(operand, kind, wide=wide)
        for operand in operands
    ]


def where(mask: Value, yes: Operand, no: Operand) -> Value:
    """``yes`` where the mask is set and ``no`` elsewhere. Both are always computed."""
    if not isinstance(yes, Value):
        yes = mask.program.constant(yes, no.kind if isinstance(no, Value) else REAL)
    a, b = align(yes.widened() if mask.wide else yes, no)
    return mask.program.emit(f"select {mask.typed}, {a.typed}, {b.typed}", a.kind, a.wide)


def minimum(first: Value, *others: Operand) -> Value:
    """The least argument. A NaN in the first is passed on; one in the others is ignored."""
    return reduce(lambda a, b: where(a > b, b, a), others, first.now)


def maximum(first: Value, *others: Operand) -> Value:
    """The greatest argument. A NaN in the first is passed on; one in the others is ignored."""
    return reduce(lambda a, b: where(a < b, b, a), others, first.now)
