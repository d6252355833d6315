"""A vector register as a numba type, with + − * / and a few functions.

Loops that are written with it use the widest registers, compile fast, and keep their sums in one order.
An index is that of the first lane, and is not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, models, register_model, type_callable

intrinsic: Any = extending.intrinsic  # its annotations keep the first parameter, which callers leave out
LANES = 8 if "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2] else 4  # of doubles


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, LANES * 64 // dtype.bitwidth
        self.vector = ir.VectorType(ir.DoubleType() if dtype.bitwidth == 64 else ir.FloatType(), self.count)
        super().__init__(f"lanes({dtype})")


register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))
_DOUBLES, _INT = _Lanes(types.float64), ir.IntType(32)


def _address(context: Any, builder: Any, signature: Any, given: Any, count: int) -> Any:
    kind, index = signature.args[:2]
    places = cgutils.unpack_tuple(builder, given[1]) if isinstance(index, types.BaseTuple) else [given[1]]
    array = context.make_array(kind)(context, builder, given[0])
    first = cgutils.get_item_pointer(context, builder, kind, array, places)
    return builder.bitcast(first, ir.VectorType(context.get_data_type(kind.dtype), count).as_pointer())


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT, len(lanes)), lanes))


def _wide(builder: Any, value: Any) -> Any:
    """A double stands for itself in every lane."""
    if isinstance(value.type, ir.VectorType):
        return value
    return _pick(builder, builder.insert_element(_DOUBLES.vector(None), value, _INT(0)), [0] * LANES)


def _llvm(name: str, kind: _Lanes) -> Callable[..., Any]:
    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        function = ir.FunctionType(kind.vector, [kind.vector] * len(given))
        full_name = f"llvm.{name}.v{kind.count}f{kind.dtype.bitwidth}"
        declared = cgutils.get_or_insert_function(builder.module, function, full_name)
        return builder.call(declared, [_wide(builder, value) for value in given])

    return emit


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """As doubles, also from single precision."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values = builder.load(_address(context, builder, signature, given, LANES), align=4)
        return builder.fpext(values, _DOUBLES.vector)

    return _DOUBLES(array, index), emit


@intrinsic
def load_native(_: Any, array: Any, index: Any) -> Any:
    """In the array's own precision, so twice as many if that is single."""
    kind = _Lanes(array.dtype)
    return kind(array, index), lambda context, builder, signature, given: builder.load(
        _address(context, builder, signature, given, kind.count), align=4
    )


@intrinsic
def store(_: Any, array: Any, index: Any, doubles: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, given: Any) -> None:
        values = builder.fptrunc(given[2], ir.VectorType(context.get_data_type(array.dtype), LANES))
        builder.store(values, _address(context, builder, signature, given, LANES), align=4)

    return types.void(array, index, _DOUBLES), emit


@intrinsic
def zeros(_: Any, like: Any) -> Any:
    kind = _Lanes(like.dtype)
    return kind(like), lambda *_: kind.vector(None)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c"""
    return b(a, b, c), _llvm("fmuladd", b)


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return a(a), _llvm("sqrt", a)


@intrinsic
def total(_: Any, a: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        rest, size = given[0], a.count
        while size := size // 2:
            rest = builder.fadd(*(_pick(builder, rest, list(range(at, at + size))) for at in (0, size)))
        return builder.extract_element(rest, _INT(0))

    return a.dtype(a), emit


def _define(operation: Callable[..., Any], instruction: str) -> None:
    pairs = (_DOUBLES, _DOUBLES), (_DOUBLES, types.float64), (types.float64, _DOUBLES)
    type_callable(operation)(lambda _: lambda a, b: _DOUBLES if (a, b) in pairs else None)
    for pair in pairs:
        lower_builtin(operation, *pair)(
            lambda _, builder, __, given: getattr(builder, instruction)(*(_wide(builder, x) for x in given))
        )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
