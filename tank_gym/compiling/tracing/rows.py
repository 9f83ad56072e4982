"""Ordinary arrays in traced code, where each lane reads or writes a different row."""

from typing import Any

import numpy as np
from llvmlite import ir

from tank_gym.arrays import Array
from tank_gym.compiling.tracing.memory import Address
from tank_gym.compiling.tracing.packs import BUILDER, Pack, Traced, call_llvm, llvm_suffix, llvm_type, llvm_value


class RowArray:
    """An array `[row, column]` in C order. It is indexed by a pack, which holds a row number for each lane."""

    def __init__(self, address: Address, columns: int = 1, dtype: Any = np.float64) -> None:
        self.address = address
        self.columns = columns
        self.dtype = np.dtype(dtype)

    def __getitem__(self, row: Pack) -> list[Pack]:
        """Read each lane's row, as a pack for each column."""
        pack_type = llvm_type(self.dtype, row.width)
        gather = f"llvm.masked.gather.{llvm_suffix(pack_type)}.v{row.width}p0"
        alignment = ir.IntType(32)(self.dtype.itemsize)
        all_lanes = llvm_value(True, np.dtype(bool), row.width)
        zeros = pack_type(None)  # LLVM requires a value for lanes outside the mask, although there are none
        packs = []
        for pointers in self._pointers(row):
            value = call_llvm(BUILDER.get(), gather, pack_type, pointers, alignment, all_lanes, zeros)
            packs.append(Traced(value, self.dtype))
        return packs

    def put(self, row: Pack, mask: Pack, values: list[Pack]) -> None:
        """Write the rows of the lanes where `mask` is true. `values` has a pack for each column."""
        pack_type = llvm_type(self.dtype, row.width)
        scatter = f"llvm.masked.scatter.{llvm_suffix(pack_type)}.v{row.width}p0"
        alignment = ir.IntType(32)(self.dtype.itemsize)
        for pointers, pack in zip(self._pointers(row), values, strict=True):
            value = llvm_value(pack, self.dtype, row.width)
            call_llvm(BUILDER.get(), scatter, ir.VoidType(), value, pointers, alignment, mask.value)

    def _pointers(self, row: Pack) -> list[ir.Value]:
        """For each column, a vector with the address of each lane's element."""
        builder = BUILDER.get()
        item_size = self.dtype.itemsize
        array_start = Traced(builder.ptrtoint(self.address, ir.IntType(64)), np.int64)
        row_start = array_start + row * (self.columns * item_size)
        pointers_type = ir.VectorType(llvm_type(self.dtype).as_pointer(), row.width)
        addresses = (row_start + column * item_size for column in range(self.columns))
        return [builder.inttoptr(address.value, pointers_type) for address in addresses]


def look_up(values: Array, index: Pack) -> Pack:
    """`values[index]`, for an array that never changes. In traced code, the array becomes part of the machine code."""
    if not isinstance(index, Traced):
        return values[index]
    module = BUILDER.get().module
    array_type = ir.ArrayType(llvm_type(values.dtype), len(values))
    constant = ir.GlobalVariable(module, array_type, module.get_unique_name("table"))
    constant.initializer = array_type(values.tolist())
    constant.global_constant = True
    constant.linkage = "private"
    (pack,) = RowArray(constant, dtype=values.dtype)[index]
    return pack
