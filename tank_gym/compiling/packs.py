"""A number type for Numba that holds one value for each of `WIDTH` lanes, in vector registers.

With it the kernel reads as if it moved one plant, and moves `WIDTH`. Packs support arithmetic, comparison, `abs`,
`min`, `max`, `float`, `math.sqrt`, `math.copysign`, `np.ceil`, `np.rint` and the functions below. Each lane gets
exactly the bits that scalar code would give it.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 32

Pack = Any
Rows = Any


def rows(array: Any) -> Rows:
    """View a C array whose last axis is the lanes. Leaving out the last index reads or writes a whole pack."""
    raise NotImplementedError("for compiled code only")


def write(pack: Pack, vector: Any, first: int) -> None:
    """Write a pack into `vector[first:]`, as far as it fits."""
    raise NotImplementedError("for compiled code only")


def where(mask: Pack, chosen: Pack, otherwise: Pack) -> Pack:
    raise NotImplementedError("for compiled code only")


def single(pack: Pack) -> Pack:
    """The pack in float32, where arithmetic is twice as fast. Plain numbers that meet it are rounded too."""
    raise NotImplementedError("for compiled code only")


def split(pack: Pack) -> tuple[Pack, Pack]:
    """(m, e) with pack = m·2ᵉ and m from 1 up to 2, for positive float32 numbers."""
    raise NotImplementedError("for compiled code only")


def anywhere(mask: Pack) -> bool:
    raise NotImplementedError("for compiled code only")


class _PackType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Pack({dtype})")


class _RowsType(types.Type):
    def __init__(self, dtype: types.Type, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"Rows({dtype}, {ndim})")


_REAL, _SINGLE, _BITS, _MASK = map(_PackType, (types.float64, types.float32, types.uint64, types.boolean))
_VECTORS = {
    _REAL: ir.VectorType(ir.DoubleType(), WIDTH),
    _SINGLE: ir.VectorType(ir.FloatType(), WIDTH),
    _BITS: ir.VectorType(ir.IntType(64), WIDTH),
    _MASK: ir.VectorType(ir.IntType(1), WIDTH),
}


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _PackType) -> None:
        super().__init__(manager, kind, _VECTORS[kind])


@register_model(_RowsType)
class _RowsModel(models.StructModel):
    def __init__(self, manager: Any, kind: _RowsType) -> None:
        super().__init__(manager, kind, [("data", types.CPointer(kind.dtype)), ("parts", types.intp)])


def _spread(context: Any, builder: Any, value: Any, given: types.Type, wanted: _PackType) -> Any:
    """`value` as a pack, with a plain number copied into every lane."""
    if isinstance(given, _PackType):
        convert = builder.fptrunc if wanted == _SINGLE else builder.fpext
        return value if given == wanted else convert(value, _VECTORS[wanted])
    vector, zero = _VECTORS[wanted], ir.Constant(ir.IntType(32), 0)
    first = builder.insert_element(vector(None), context.cast(builder, value, given, wanted.dtype), zero)
    return builder.shuffle_vector(first, first, ir.VectorType(zero.type, WIDTH)(None))


def _intrinsic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        signature = ir.FunctionType(values[0].type, [value.type for value in values])
        return builder.call(
            cgutils.get_or_insert_function(
                builder.module, signature, f"llvm.{name}.v{WIDTH}{values[0].type.element.intrinsic_name}"
            ),
            values,
        )

    return emit


def _unary(function: Any, given: _PackType, result: types.Type, emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda x: result if x == given else None)
    lower_builtin(function, given)(lambda context, builder, signature, values: emit(builder, *values))


def _binary(function: Any, kind: _PackType, emit: Callable[..., Any], result: _PackType | None = None) -> None:
    def infer(x: types.Type, y: types.Type) -> types.Type | None:
        fits = kind in (x, y) and all(t == kind or isinstance(t, types.Number) for t in (x, y))
        return (result or kind) if fits else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, value, given, kind) for value, given in pairs))

    for alias in (function, getattr(operator, f"i{function.__name__.rstrip('_')}", None)):
        if alias:
            type_callable(alias)(lambda _: infer)
            for pair in ((kind, kind), (kind, types.Number), (types.Number, kind)):
                lower_builtin(alias, *pair)(lower)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, x, y: builder.fcmp_ordered(symbol, x, y)


def _any(builder: Any, mask: Any) -> Any:
    bits = builder.bitcast(mask, ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _split(builder: Any, pack: Any) -> Any:
    each = ir.VectorType(ir.IntType(32), WIDTH)
    bits = builder.bitcast(pack, each)
    mantissa = builder.or_(builder.and_(bits, each([2**23 - 1] * WIDTH)), each([127 << 23] * WIDTH))
    exponent = builder.sub(builder.lshr(bits, each([23] * WIDTH)), each([127] * WIDTH))
    return cgutils.pack_array(builder, [builder.bitcast(mantissa, pack.type), builder.sitofp(exponent, pack.type)])


def _define_arithmetic(kind: _PackType) -> None:
    for function, method in zip(
        (operator.add, operator.sub, operator.mul, operator.truediv),
        ("fadd", "fsub", "fmul", "fdiv"),
        strict=True,
    ):
        _binary(function, kind, getattr(ir.IRBuilder, method))
    for function, symbol in (
        (operator.lt, "<"),
        (operator.le, "<="),
        (operator.gt, ">"),
        (operator.ge, ">="),
    ):
        _binary(function, kind, _comparison(symbol), _MASK)
    _binary(min, kind, lambda builder, x, y: builder.select(builder.fcmp_ordered("<", y, x), y, x))
    _binary(max, kind, lambda builder, x, y: builder.select(builder.fcmp_ordered(">", y, x), y, x))
    _binary(math.copysign, kind, _intrinsic("copysign"))
    for operation, name in ((abs, "fabs"), (math.sqrt, "sqrt"), (np.ceil, "ceil"), (np.rint, "rint")):
        _unary(operation, kind, kind, _intrinsic(name))


_define_arithmetic(_REAL)
_define_arithmetic(_SINGLE)
for _name, _method in {"add": "add", "mul": "mul", "xor": "xor", "and_": "and_", "rshift": "lshr"}.items():
    _binary(getattr(operator, _name), _BITS, getattr(ir.IRBuilder, _method))
_binary(operator.and_, _MASK, ir.IRBuilder.and_)
_binary(operator.or_, _MASK, ir.IRBuilder.or_)
_unary(float, _BITS, _REAL, lambda builder, x: builder.uitofp(x, _VECTORS[_REAL]))
_unary(float, _SINGLE, _REAL, lambda builder, x: builder.fpext(x, _VECTORS[_REAL]))
_unary(single, _REAL, _SINGLE, lambda builder, x: builder.fptrunc(x, _VECTORS[_SINGLE]))
_unary(split, _SINGLE, types.UniTuple(_SINGLE, 2), _split)
_unary(anywhere, _MASK, types.boolean, _any)

type_callable(where)(lambda _: lambda mask, chosen, otherwise: _SINGLE if _SINGLE in (chosen, otherwise) else _REAL)


@lower_builtin(where, _MASK, types.Any, types.Any)
def _where(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    chosen, otherwise = (_spread(context, builder, values[i], signature.args[i], signature.return_type) for i in (1, 2))
    return builder.select(values[0], chosen, otherwise)


type_callable(rows)(lambda _: lambda array: _RowsType(array.dtype, array.ndim) if array.layout == "C" else None)


@lower_builtin(rows, types.Array)
def _rows(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    view = cgutils.create_struct_proxy(signature.return_type)(context, builder)
    view.data, view.parts = array.data, cgutils.unpack_tuple(builder, array.shape)[-2]
    return view._getvalue()


def _item_type(view: types.Type, index: types.Type) -> Any:
    if not isinstance(view, _RowsType):
        return None
    given = len(index) if isinstance(index, types.BaseTuple) else 1
    return view.dtype if given == view.ndim else _PackType(view.dtype)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index = signature.args[:2]
    view = cgutils.create_struct_proxy(kind)(context, builder, value=values[0])
    is_tuple = isinstance(index, types.BaseTuple)
    pairs = zip(cgutils.unpack_tuple(builder, values[1]), index, strict=True) if is_tuple else [(values[1], index)]
    row, *rest = (context.cast(builder, value, given, types.intp) for value, given in pairs)
    if kind.ndim == 3:
        row = builder.add(builder.mul(row, view.parts), rest.pop(0))
    first = builder.gep(view.data, [builder.mul(row, row.type(WIDTH))])
    return builder.gep(first, rest) if rest else builder.bitcast(first, _VECTORS[_PackType(kind.dtype)].as_pointer())


type_callable(operator.getitem)(lambda _: _item_type)
type_callable(operator.setitem)(
    lambda _: lambda view, index, value: types.none if isinstance(view, _RowsType) else None
)


@lower_builtin(operator.getitem, _RowsType, types.Any)
def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=4)


@lower_builtin(operator.setitem, _RowsType, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    item, given = _item_type(*signature.args[:2]), signature.args[2]
    convert = _spread if isinstance(item, _PackType) else type(context).cast
    value = convert(context, builder, values[2], given, item)
    builder.store(value, _address(context, builder, signature, values), align=4)
    return context.get_dummy_value()


type_callable(write)(lambda _: lambda pack, vector, first: types.none if pack.dtype == vector.dtype else None)


@lower_builtin(write, _PackType, types.Array, types.Integer)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pack, first = values[0], values[2]
    vector = context.make_array(signature.args[1])(context, builder, values[1])
    room = builder.sub(vector.nitems, first)
    with builder.if_else(builder.icmp_signed(">=", room, room.type(WIDTH)), likely=True) as (whole, part):
        with whole:
            builder.store(pack, builder.bitcast(builder.gep(vector.data, [first]), pack.type.as_pointer()), align=4)
        with part, builder.if_else(builder.icmp_signed("==", room, room.type(1))) as (one, several):
            with one:  # as in a single environment
                builder.store(builder.extract_element(pack, cgutils.int32_t(0)), builder.gep(vector.data, [first]))
            with several:
                slot = cgutils.alloca_once(builder, pack.type)
                builder.store(pack, slot)
                source = builder.bitcast(slot, vector.data.type)
                cgutils.memcpy(builder, builder.gep(vector.data, [first]), source, room)
    return context.get_dummy_value()
