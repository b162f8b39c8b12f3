"""Space on the stack for some rows of many replicates, in the kernel's own precision."""

from collections.abc import Mapping, Sequence

from stoichrisk.compiler.lanes import INTEGER, REAL, Value
from stoichrisk.compiler.program import Program
from stoichrisk.stochastic.kernels.frame import kind_of
from stoichrisk.stochastic.kernels.layout import Row


class Tile:
    """The rows of each ``block`` of columns, a power of two, lie together in memory."""

    def __init__(self, program: Program, rows: Sequence[Row], columns: int, block: int) -> None:
        self.block = block
        self.rows = {kind: [r for r in rows if kind_of(r) == kind] for kind in (INTEGER, REAL)}
        stores = {k: program.scratch(len(rows) * columns, k) for k, rows in self.rows.items()}
        self.arrays = {row: stores[kind_of(row)] for row in rows}

    def one(self, column: Value) -> dict[Row, Value]:
        return {row: array[self._place(row, column)] for row, array in self.arrays.items()}

    def lanes(self, column: Value) -> dict[Row, Value]:
        arrays = self.arrays.items()
        return {row: array.lanes(self._place(row, column), kind_of(row)) for row, array in arrays}

    def put(self, column: Value, values: Mapping[Row, Value]) -> None:
        """Store one column, or as many as there are lanes, of the rows that the tile has."""
        for row, array in self.arrays.items():
            if row in values:
                array[self._place(row, column)] = values[row]

    def update(self, column: Value, values: Mapping[Row, Value], mask: Value) -> None:
        for row, value in values.items():
            self.arrays[row].update(self._place(row, column), value, mask)

    def _place(self, row: Row, column: Value) -> Value:
        rows, inside = self.rows[kind_of(row)], column & (self.block - 1)
        return (column - inside) * len(rows) + inside + rows.index(row) * self.block
