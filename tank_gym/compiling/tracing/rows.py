"""Plain arrays, in which each lane of traced code has its own place."""

from typing import Any

import numpy as np
from llvmlite import ir

from tank_gym.arrays import Array
from tank_gym.compiling.tracing.memory import Address
from tank_gym.compiling.tracing.packs import BUILDER, Pack, Traced, call_llvm, llvm_suffix, llvm_type, llvm_value


class RowArray:
    """A C array `[row, column]`. The number of a row is a pack."""

    def __init__(self, address: Address, columns: int = 1, dtype: Any = np.float64) -> None:
        self.address, self.columns, self.dtype = address, columns, np.dtype(dtype)

    def __getitem__(self, row: Pack) -> list[Pack]:
        kind, everywhere = llvm_type(self.dtype, row.width), llvm_value(True, np.dtype(bool), row.width)
        name, alignment = f"llvm.masked.gather.{llvm_suffix(kind)}.v{row.width}p0", ir.IntType(32)(self.dtype.itemsize)
        return [
            Traced(call_llvm(BUILDER.get(), name, kind, place, alignment, everywhere, kind(None)), self.dtype)
            for place in self._places(row)
        ]

    def put(self, row: Pack, lanes: Pack, values: list[Pack]) -> None:
        """Write the rows of these lanes."""
        name = f"llvm.masked.scatter.{llvm_suffix(llvm_type(self.dtype, row.width))}.v{row.width}p0"
        for place, value in zip(self._places(row), values, strict=True):
            packed, alignment = llvm_value(value, self.dtype, row.width), ir.IntType(32)(self.dtype.itemsize)
            call_llvm(BUILDER.get(), name, ir.VoidType(), packed, place, alignment, lanes.value)

    def _places(self, row: Pack) -> list[ir.Value]:
        builder, size = BUILDER.get(), self.dtype.itemsize
        first = Traced(builder.ptrtoint(self.address, ir.IntType(64)), np.int64) + row * (self.columns * size)
        kind = ir.VectorType(llvm_type(self.dtype).as_pointer(), row.width)
        return [builder.inttoptr((first + column * size).value, kind) for column in range(self.columns)]


def look_up(table: Array, index: Pack) -> Pack:
    """`table[index]`, for a table that never changes."""
    if not isinstance(index, Traced):
        return table[index]
    module, kind = BUILDER.get().module, ir.ArrayType(llvm_type(table.dtype), len(table))
    constant = ir.GlobalVariable(module, kind, module.get_unique_name("table"))
    constant.initializer, constant.global_constant, constant.linkage = kind(table.tolist()), True, "private"
    return RowArray(constant, dtype=table.dtype)[index][0]
