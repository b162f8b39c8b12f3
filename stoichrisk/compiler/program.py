"""Records functions, memory access and control flow as the text of an LLVM module."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from stoichrisk.compiler.lanes import (
    DOUBLE,
    INTEGER,
    Array,
    Precision,
    Recorder,
    Value,
)

INLINE_PROBES = '"probe-stack"="inline-asm"'
# A frame pointer lets LLVM align the stack, so that no spilled vector spans two cache lines.
# Without builtins, no loop becomes a call to memcpy, which the loader would have to find.
_ATTRIBUTES = f'nounwind "frame-pointer"="all" "no-builtins" {INLINE_PROBES}'
# Without a use of the stack at once, LLVM may set up a large frame later, in a loop of probes that
# overwrites a live register.
_OPENING = ["%anchor = alloca i8", "store volatile i8 0, ptr %anchor"]


class Program(Recorder):
    """A module of functions that take float64 arrays and return nothing.

    Python's own loops and conditions run once, while the program is recorded, and so unroll.
    ``when``, ``loop`` and ``repeat`` run in the compiled code. A value made inside one of
    their blocks leaves it only through a ``variable``. The arguments are float64 whatever
    the ``precision`` of the arithmetic.
    """

    def __init__(self, width: int = 1, precision: Precision = DOUBLE) -> None:
        super().__init__(width, precision)
        self.functions: dict[str, int] = {}
        self._definitions: list[str] = []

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
