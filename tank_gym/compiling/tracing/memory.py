"""How traced code reads and writes NumPy's arrays and records."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from tank_gym.arrays import Array
from tank_gym.compiling.tracing.packs import BUILDER, Pack, Traced, call_llvm, llvm_type, llvm_value

Address = Any  # an LLVM pointer to a byte

CACHE_LINE = 64  # bytes that the processor's cache loads together
ADDRESS = ir.IntType(8).as_pointer()
_INT64 = np.dtype(np.int64)


class Memory:
    """An array in traced code. Reading an item gives a `Records` if it has fields, and a `Memory` if it has axes.

    Parameters
    ----------
    address : Address
        Of the first item.
    dtype : dtype-like
        Of one item.
    width : int
        If it is not 0, the last axis of every item or field holds this many lanes, and is read as one pack.
    count : int
        The number of items. Only iteration needs it.
    spacing : int or traced int
        The distance from one item to the next, as a multiple of an item's size.
    """

    def __init__(self, address: Address, dtype: Any, width: int = 0, count: int = 0, spacing: Pack = 1) -> None:
        self.address = address
        self.dtype = np.dtype(dtype)
        self.width = width
        self.count = count
        self.spacing = spacing

    def __getitem__(self, index: Pack) -> Any:
        return _read(self.address_of(index), self.dtype, self.width)

    def __setitem__(self, index: Pack, value: Pack) -> None:
        _write(self.address_of(index), self.dtype, self.width, value)

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(self.count))

    def assign(self, values: list[Pack]) -> None:
        """Write these values into the first items."""
        for index, value in enumerate(values):
            self[index] = value

    def put(self, index: Pack, mask: Pack, value: Pack) -> None:
        """Write an item only in the lanes where `mask` is true."""
        self[index] = np.where(mask, value, self[index])

    def starting_at(self, index: Pack) -> "Memory":
        """The traced form of `array[index:]`."""
        return Memory(self.address_of(index), self.dtype, self.width, spacing=self.spacing)

    def address_of(self, index: Pack) -> Address:
        return _shifted(self.address, index * self.spacing * self.dtype.itemsize)

    def prefetch(self, index: Pack) -> None:
        """Start to load an item into the cache."""
        for offset in range(0, self.dtype.itemsize, CACHE_LINE):
            _prefetch(_shifted(self.address_of(index), offset))

    @contextlib.contextmanager
    def prefetching(self, index: Pack) -> Iterator[None]:
        """Like `prefetch`, for a large item.

        A processor can handle only a few requests at a time, so they are spread evenly over the code in the `with`.
        """
        builder = BUILDER.get()
        address = self.address_of(index)
        first_block = builder.block
        last_instruction_before = len(first_block.instructions) - 1
        yield
        last_block = builder.block
        instructions = first_block.instructions[last_instruction_before:]
        for offset in range(0, self.dtype.itemsize, CACHE_LINE):
            position = offset * (len(instructions) - 1) // self.dtype.itemsize
            builder.position_after(instructions[position])
            _prefetch(_shifted(address, offset))
        builder.position_at_end(last_block)


class _Field(NamedTuple):
    record_address: Address
    offset: int  # in bytes
    dtype: np.dtype[Any]
    width: int


class Records:
    """The fields of one or more structured items, as attributes or by name in square brackets.

    Each access reads or writes the memory at that point of the traced code.
    """

    _fields: dict[str, _Field]

    def __init__(self, *parts: "Records") -> None:
        fields: dict[str, _Field] = {}
        for part in parts:
            fields.update(part._fields)
        vars(self)["_fields"] = fields  # a plain assignment would go through `__setattr__`

    def __getattr__(self, name: str) -> Any:
        field = self._fields[name]
        return _read(_shifted(field.record_address, field.offset), field.dtype, field.width)

    def __setattr__(self, name: str, value: Pack) -> None:
        field = self._fields[name]
        _write(_shifted(field.record_address, field.offset), field.dtype, field.width, value)

    __getitem__ = __getattr__
    __setitem__ = __setattr__

    def __contains__(self, name: str) -> bool:
        return name in self._fields


def record(**values: Any) -> Array:
    """Numbers and arrays as one structured NumPy item, which traced code can read by name."""
    fields = [(name, np.asarray(value).dtype, np.shape(value)) for name, value in values.items()]
    return np.array(tuple(values.values()), np.dtype(fields, align=True))


def scratch(like: Pack, *shape: int) -> Memory:
    """A temporary array on the stack, whose elements are packs of the same type as `like`."""
    builder = BUILDER.get()
    with builder.goto_entry_block():
        buffer = builder.alloca(ir.ArrayType(like.value.type, math.prod(shape)))
    item_shape = (*shape[1:], like.width)
    return Memory(builder.bitcast(buffer, ADDRESS), (like.dtype, item_shape), like.width, count=shape[0])


def _shifted(address: Address, offset: Pack) -> Address:
    return BUILDER.get().gep(address, [llvm_value(offset, _INT64)])


def _prefetch(address: Address) -> None:
    int32 = ir.IntType(32)
    for_reading = int32(0)
    into_nearest_cache = int32(3)
    as_data = int32(1)
    call_llvm(BUILDER.get(), "llvm.prefetch.p0", ir.VoidType(), address, for_reading, into_nearest_cache, as_data)


def _has_axes(dtype: np.dtype[Any], width: int) -> bool:
    """Whether an item is an array, and not just one number or one pack."""
    lane_axes = 1 if width else 0
    return len(dtype.shape) > lane_axes


def _read(address: Address, dtype: np.dtype[Any], width: int) -> Any:
    if dtype.fields:
        records = Records()
        for name, (field_dtype, offset, *_) in dtype.fields.items():
            records._fields[name] = _Field(address, offset, field_dtype, width)
        return records
    if _has_axes(dtype, width):
        return Memory(address, (dtype.base, dtype.shape[1:]), width, count=dtype.shape[0])
    pointer = BUILDER.get().bitcast(address, llvm_type(dtype.base, width).as_pointer())
    return Traced(BUILDER.get().load(pointer, align=dtype.base.itemsize), dtype.base)


def _write(address: Address, dtype: np.dtype[Any], width: int, value: Pack) -> None:
    """An array takes a list with a value for each item, or one value for all its items."""
    if _has_axes(dtype, width):
        items = _read(address, dtype, width)
        items.assign(value if isinstance(value, list) else [value] * items.count)
        return
    pointer = BUILDER.get().bitcast(address, llvm_type(dtype.base, width).as_pointer())
    BUILDER.get().store(llvm_value(value, dtype.base, width), pointer, align=dtype.base.itemsize)
