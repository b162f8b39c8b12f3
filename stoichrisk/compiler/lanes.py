"""Values whose arithmetic is recorded as LLVM instructions instead of being carried out.

A value is a scalar, or one number for each of the program's lanes. The two mix freely, and with
Python numbers, as in NumPy. Comparisons give masks, which combine with ``&``, ``|`` and ``~``.

A product that is added to something is fused with it here, and not by the optimiser, so the same
arithmetic gives the same bits wherever it is recorded.
"""

from __future__ import annotations

import struct
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stoichrisk.compiler.program import Program

REAL, INTEGER, MASK = "real", "i64", "i1"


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

    def __init__(self, program: Program, name: str, kind: str, wide: bool) -> None:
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
