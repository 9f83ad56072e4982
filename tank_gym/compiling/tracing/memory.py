"""NumPy's arrays and records, as traced code reads and writes them."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir

from tank_gym.arrays import Array
from tank_gym.compiling.tracing.packs import BUILDER, Pack, Traced, call_llvm, llvm_type, llvm_value

Address = Any  # of a byte

LINE = 64  # bytes that the cache moves together
ADDRESS = ir.IntType(8).as_pointer()
_INDEX, _SMALL = np.dtype(np.int64), ir.IntType(32)


class Memory:
    """Items of one dtype, `spacing` items apart. An item with fields is a `Records`, and one with axes a `Memory`.

    With a `width`, the last axis of anything holds the lanes, and is read and written as one pack.
    """

    def __init__(self, address: Address, dtype: Any, width: int = 0, count: int = 0, spacing: Pack = 1) -> None:
        self.address, self.dtype, self.width, self.count = address, np.dtype(dtype), width, count
        self.spacing = spacing

    def __getitem__(self, index: Pack) -> Any:
        return _read(self.address_of(index), self.dtype, self.width)

    def __setitem__(self, index: Pack, value: Pack) -> None:
        _write(self.address_of(index), self.dtype, self.width, value)

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(self.count))

    def assign(self, values: list[Pack]) -> None:
        for index, value in enumerate(values):
            self[index] = value

    def put(self, index: Pack, lanes: Pack, value: Pack) -> None:
        """Write in these lanes alone."""
        self[index] = np.where(lanes, value, self[index])

    def beyond(self, items: Pack) -> "Memory":
        return Memory(self.address_of(items), self.dtype, self.width, spacing=self.spacing)

    def address_of(self, index: Pack) -> Address:
        return _shifted(self.address, index * self.spacing * self.dtype.itemsize)

    def prefetch(self, index: Pack) -> None:
        """Start to bring an item into the cache."""
        for offset in range(0, self.dtype.itemsize, LINE):
            _prefetch(_shifted(self.address_of(index), offset))

    @contextlib.contextmanager
    def prefetching(self, index: Pack) -> Iterator[None]:
        """The same for a large item, spread over the code within, since a processor has room for few requests."""
        builder, start = BUILDER.get(), self.address_of(index)
        block, first = builder.block, len(builder.block.instructions)
        yield
        end, places = builder.block, block.instructions[first - 1 :]
        for offset in range(0, self.dtype.itemsize, LINE):
            builder.position_after(places[offset * (len(places) - 1) // self.dtype.itemsize])
            _prefetch(_shifted(start, offset))
        builder.position_at_end(end)


class Records:
    """The fields of one or more structured items, as attributes."""

    _fields: dict[str, tuple[Address, int, np.dtype[Any], int]]

    def __init__(self, *parts: "Records") -> None:
        vars(self)["_fields"] = {name: field for part in parts for name, field in part._fields.items()}

    def __getattr__(self, name: str) -> Any:
        address, offset, dtype, width = self._fields[name]
        return _read(_shifted(address, offset), dtype, width)

    def __setattr__(self, name: str, value: Pack) -> None:
        address, offset, dtype, width = self._fields[name]
        _write(_shifted(address, offset), dtype, width, value)

    __getitem__, __setitem__ = __getattr__, __setattr__

    def __contains__(self, name: str) -> bool:
        return name in self._fields


def record(**values: Any) -> Array:
    """Numbers and arrays as one structured item, for traced code to read by name."""
    fields = [(name, np.asarray(value).dtype, np.shape(value)) for name, value in values.items()]
    return np.array(tuple(values.values()), np.dtype(fields, align=True))


def scratch(like: Pack, *shape: int) -> Memory:
    """Room for packs on the stack."""
    builder, dtype = BUILDER.get(), (like.dtype, (*shape[1:], like.width))
    with builder.goto_entry_block():
        room = builder.alloca(ir.ArrayType(like.value.type, math.prod(shape)))
    return Memory(builder.bitcast(room, ADDRESS), dtype, like.width, shape[0])


def _shifted(address: Address, offset: Pack) -> Address:
    return BUILDER.get().gep(address, [llvm_value(offset, _INDEX)])


def _prefetch(address: Address) -> None:
    reading, to_the_first_level, as_data = map(_SMALL, (0, 3, 1))
    call_llvm(BUILDER.get(), "llvm.prefetch.p0", ir.VoidType(), address, reading, to_the_first_level, as_data)


def _read(address: Address, dtype: np.dtype[Any], width: int) -> Any:
    if dtype.fields:
        record = Records()
        record._fields.update({name: (address, field[1], field[0], width) for name, field in dtype.fields.items()})
        return record
    if len(dtype.shape) > bool(width):
        return Memory(address, (dtype.base, dtype.shape[1:]), width, dtype.shape[0])
    pointer = BUILDER.get().bitcast(address, llvm_type(dtype.base, width).as_pointer())
    return Traced(BUILDER.get().load(pointer, align=dtype.base.itemsize), dtype.base)


def _write(address: Address, dtype: np.dtype[Any], width: int, value: Pack) -> None:
    if len(dtype.shape) > bool(width):
        items = _read(address, dtype, width)
        items.assign(value if isinstance(value, list) else [value] * items.count)
        return
    pointer = BUILDER.get().bitcast(address, llvm_type(dtype.base, width).as_pointer())
    BUILDER.get().store(llvm_value(value, dtype.base, width), pointer, align=dtype.base.itemsize)
