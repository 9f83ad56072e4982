"""Stand-ins for numbers, which behave as NumPy's arrays do.

A pack holds one value for each lane of a block, in vector registers, so the kernel reads as if it moved one plant.
Each lane gets exactly the bits that scalar code would give it.
"""

import functools
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.lib.mixins import NDArrayOperatorsMixin

Pack = Any  # a `Traced`; or an array or a number, in a function that serves those too

BUILDER: ContextVar[ir.IRBuilder] = ContextVar("builder")
_MOST_INTERLEAVED = 4  # more would not fit the registers


class Traced(NDArrayOperatorsMixin):
    """A pack of `width` lanes, or with a width of 0, one number that holds for all of them."""

    def __init__(self, value: ir.Value, dtype: Any) -> None:
        self._value, self.dtype, self.width = value, np.dtype(dtype), getattr(value.type, "count", 0)

    @property
    def value(self) -> ir.Value:
        if getattr(getattr(self._value, "parent", None), "has_ended", False):
            raise TypeError(
                "this value was made inside a `when`, an `as_long_as` or a long `counting` loop, and is used after it. "
                "Traced code runs such a body once, so carry the value in a Variable: `s.value = s.value + x`."
            )
        return self._value

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, out: Any = None) -> "Traced":
        if any(isinstance(each, NDArrayOperatorsMixin) and not isinstance(each, Traced) for each in operands):
            return NotImplemented  # to a number that wraps traced ones
        if method != "__call__":
            raise TypeError(f"traced code has no np.{ufunc.__name__}.{method}. Use a Python loop over a list of packs.")
        if ufunc in _DERIVED:
            return _DERIVED[ufunc](*operands)
        dtype, values = _alike(*operands)
        if symbol := _COMPARISONS.get(ufunc):
            compare = {"f": "fcmp_ordered", "i": "icmp_signed"}.get(dtype.kind, "icmp_unsigned")
            return Traced(getattr(BUILDER.get(), compare)(symbol, *values), bool)
        operations = _ON_FLOATS if dtype.kind == "f" else _ON_BITS
        if ufunc not in operations:
            raise _unsupported(f"np.{ufunc.__name__} on {dtype}", [*operations, *_DERIVED, *_COMPARISONS])
        return Traced(operations[ufunc](BUILDER.get(), *values), dtype)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> "Traced":
        if function not in _FUNCTIONS:
            raise _unsupported(f"np.{function.__name__}", _FUNCTIONS)
        return _FUNCTIONS[function](*arguments)

    def __float__(self) -> float:
        raise TypeError("a traced value is not known yet. Use NumPy's functions on it, and not those of `math`.")

    def __bool__(self) -> bool:
        raise TypeError("a traced value is not known yet. Use `when`, np.where, np.minimum or np.maximum.")

    def astype(self, dtype: Any) -> "Traced":
        given, wanted = self.dtype, np.dtype(dtype)
        kind, builder, value = llvm_type(wanted, self.width), BUILDER.get(), self.value
        if kind == value.type:
            return Traced(value, wanted)
        if wanted.kind != "f":  # LLVM may do anything with a number that does not fit, even in a lane that is ignored
            return Traced(builder.fptosi(_where(abs(self) < 2.0**62, self, 0.0).value, kind), wanted)
        resize = builder.fpext if wanted.itemsize > given.itemsize else builder.fptrunc
        return Traced({"f": resize, "i": builder.sitofp, "u": builder.uitofp}[given.kind](value, kind), wanted)

    def view(self, dtype: Any) -> "Traced":
        return Traced(BUILDER.get().bitcast(self.value, llvm_type(np.dtype(dtype), self.width)), dtype)


def _unsupported(what: str, supported: Iterable[Any]) -> TypeError:
    names = ", ".join(sorted(function.__name__ for function in supported))
    return TypeError(f"traced code has no {what}. It has: {names}. Add what you need to {__name__}.")


def single(pack: Pack) -> Pack:
    """In float32, where arithmetic is twice as fast. Python's numbers that meet it are rounded too."""
    return pack.astype(np.float32)


def double(pack: Pack) -> Pack:
    return pack.astype(np.float64)


def total(packs: Iterable[Pack]) -> Pack:
    """Like `sum`, without its needless first addition."""
    return functools.reduce(np.add, packs)


def either(masks: Iterable[Pack]) -> Pack:
    return functools.reduce(np.bitwise_or, masks)


def anywhere(*masks: Pack) -> Pack:
    """Whether any of these holds in any lane."""
    mask = either(masks)
    bits = BUILDER.get().bitcast(mask.value, ir.IntType(mask.width or 1))
    return Traced(BUILDER.get().icmp_unsigned("!=", bits, bits.type(0)), bool)


def interleaved(function: Callable[[Pack], Pack], packs: list[Pack]) -> list[Pack]:
    """`function` of each pack, worked out for several in step, so that none waits for its own last result."""
    builder, width, results = BUILDER.get(), packs[0].width, []

    def lanes(start: int, count: int) -> ir.Constant:
        return ir.VectorType(ir.IntType(32), count)(list(range(start, start + count)))

    def joined(left: ir.Value, right: ir.Value) -> ir.Value:
        return builder.shuffle_vector(left, right, lanes(0, 2 * left.type.count))

    while packs:
        count = min(2 ** (len(packs).bit_length() - 1), _MOST_INTERLEAVED)
        values, packs, dtype = [pack.value for pack in packs[:count]], packs[count:], packs[0].dtype
        while len(values) > 1:
            values = list(map(joined, values[::2], values[1::2]))
        wide = function(Traced(values[0], dtype))
        parts = (builder.shuffle_vector(wide.value, wide.value, lanes(n * width, width)) for n in range(count))
        results += [Traced(part, wide.dtype) for part in parts]
    return results


def lane_numbers(width: int) -> Pack:
    return Traced(llvm_type(np.dtype(np.int64), width)(list(range(width))), np.int64)


@functools.cache
def llvm_type(dtype: np.dtype[Any], width: int = 0) -> ir.Type:
    whole = ir.IntType(1 if dtype.kind == "b" else 8 * dtype.itemsize)
    element = whole if dtype.kind != "f" else ir.FloatType() if dtype.itemsize == 4 else ir.DoubleType()
    return ir.VectorType(element, width) if width else element


def llvm_value(number: Pack, dtype: np.dtype[Any], width: int = 0) -> ir.Value:
    """Converted to this type, and if it is one number, copied into every lane."""
    if not isinstance(number, Traced):
        return _constant(dtype.type(number).item(), dtype, width)
    value = number.astype(dtype).value
    if number.width == width:
        return value
    first = BUILDER.get().insert_element(llvm_type(dtype, width)(None), value, ir.IntType(32)(0))
    return BUILDER.get().shuffle_vector(first, first, ir.VectorType(ir.IntType(32), width)(None))


def call_llvm(builder: ir.IRBuilder, name: str, result: ir.Type, *values: ir.Value) -> ir.Value:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, signature, name), values)


def llvm_suffix(kind: ir.Type) -> str:
    return f"v{kind.count}{kind.element.intrinsic_name}" if isinstance(kind, ir.VectorType) else kind.intrinsic_name


@functools.cache
def _constant(number: float, dtype: np.dtype[Any], width: int) -> ir.Constant:
    return llvm_type(dtype, width)([number] * width if width else number)


def _alike(*operands: Pack, width: int = 0) -> tuple[np.dtype[Any], list[ir.Value]]:
    dtype = np.result_type(*(getattr(operand, "dtype", operand) for operand in operands))
    width = max(width, *(getattr(operand, "width", 0) for operand in operands))
    return dtype, [llvm_value(operand, dtype, width) for operand in operands]


def _where(mask: Traced, chosen: Pack, otherwise: Pack) -> Traced:
    if not isinstance(mask, Traced):
        return chosen if mask else otherwise
    dtype, values = _alike(chosen, otherwise, width=mask.width)
    return Traced(BUILDER.get().select(mask.value, *values), dtype)


def _intrinsic(name: str) -> Callable[..., ir.Value]:
    return lambda builder, x, *rest: call_llvm(builder, f"llvm.{name}.{llvm_suffix(x.type)}", x.type, x, *rest)


def _extreme(compare: Callable[..., ir.Value], symbol: str) -> Callable[..., ir.Value]:
    """As Python's `min` and `max`, which take one instruction: a NaN in second place is passed over."""
    return lambda builder, x, y: builder.select(compare(builder, symbol, y, x), y, x)


def _power(base: Pack, exponent: Pack) -> Pack:
    """Square roots and small whole powers need no library."""
    if not isinstance(exponent, Traced):
        if exponent == 0.5:
            return np.sqrt(base)
        if exponent in (1, 2, 3, 4):
            return functools.reduce(np.multiply, [base] * int(exponent))
    dtype, values = _alike(base, exponent, 1.0)
    return Traced(_intrinsic("pow")(BUILDER.get(), *values[:2]), dtype)


# Operations that are written in terms of others.
_DERIVED: dict[np.ufunc, Callable[..., Any]] = {
    np.power: _power,
    np.square: lambda x: x * x,
    np.negative: lambda x: x * -1,
    np.positive: lambda x: x,
    np.sign: lambda x: np.where(x > 0, np.zeros_like(x) + 1, np.where(x < 0, -1, x)),
    np.not_equal: lambda x, y: ~np.equal(x, y),
    np.fmax: np.maximum,
    np.fmin: np.minimum,
    np.isfinite: lambda x: abs(x) < np.inf,
    np.logical_and: np.bitwise_and,
    np.logical_or: np.bitwise_or,
    np.logical_not: np.invert,
}
_COMPARISONS: dict[np.ufunc, str] = {
    np.less: "<",
    np.less_equal: "<=",
    np.equal: "==",
    np.greater_equal: ">=",
    np.greater: ">",
}
_ON_FLOATS: dict[np.ufunc, Callable[..., ir.Value]] = {
    np.add: ir.IRBuilder.fadd,
    np.subtract: ir.IRBuilder.fsub,
    np.multiply: ir.IRBuilder.fmul,
    np.divide: ir.IRBuilder.fdiv,
    np.minimum: _extreme(ir.IRBuilder.fcmp_ordered, "<"),
    np.maximum: _extreme(ir.IRBuilder.fcmp_ordered, ">"),
    np.absolute: _intrinsic("fabs"),
    **{ufunc: _intrinsic(ufunc.__name__) for ufunc in (np.sqrt, np.ceil, np.floor, np.rint, np.copysign)},
    # These two, like other powers, call the system's library, so their last bit may differ between machines.
    **{ufunc: _intrinsic(ufunc.__name__) for ufunc in (np.exp, np.log)},
}
# Remainders and shifts are for numbers that are not negative.
_ON_BITS: dict[np.ufunc, Callable[..., ir.Value]] = {
    np.add: ir.IRBuilder.add,
    np.subtract: ir.IRBuilder.sub,
    np.multiply: ir.IRBuilder.mul,
    np.remainder: ir.IRBuilder.urem,
    np.minimum: _extreme(ir.IRBuilder.icmp_signed, "<"),
    np.maximum: _extreme(ir.IRBuilder.icmp_signed, ">"),
    np.bitwise_and: ir.IRBuilder.and_,
    np.bitwise_or: ir.IRBuilder.or_,
    np.bitwise_xor: ir.IRBuilder.xor,
    np.invert: ir.IRBuilder.not_,
    np.left_shift: ir.IRBuilder.shl,
    np.right_shift: ir.IRBuilder.lshr,
}
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.zeros_like: lambda pack: Traced(llvm_value(0, pack.dtype, pack.width), pack.dtype),
    np.clip: lambda pack, lowest, highest: np.minimum(np.maximum(pack, lowest), highest),
}
