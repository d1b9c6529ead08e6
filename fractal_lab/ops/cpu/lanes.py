"""Sixteen numbers that a kernel treats as one: `+`, `-`, `*` and `/` act on each lane.

Numba vectorizes only long loops, and a splat's row is too short for that. A plain number may stand
for lanes on the right of an operator, and in any argument but the first.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16


class _Lanes(types.Type):
    """Numba's type for `LANES` numbers of one `dtype`."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    """Tells Numba to hold lanes as one LLVM vector."""

    def __init__(self, manager: Any, kind: _Lanes) -> None:
        number = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(number, LANES))


def _as_lanes(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Return the arguments, with each plain number repeated in all lanes."""
    result = signature.return_type
    lanes = []
    for value, kind in zip(arguments, signature.args, strict=True):
        if not isinstance(kind, _Lanes):
            number = context.cast(builder, value, kind, result.dtype)
            empty = ir.Constant(context.get_value_type(result), None)
            first = builder.insert_element(empty, number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, _indices([0] * LANES))
        lanes.append(value)
    return lanes


def _indices(numbers: Any) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(numbers)), list(numbers))


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    """Make the Python operator `symbol` act on lanes by an LLVM `instruction`."""

    @type_callable(symbol)
    def typed(context: Any) -> Any:
        return lambda first, second: first if isinstance(first, _Lanes) else None

    @lower_builtin(symbol, _Lanes, types.Any)
    def lowered(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = _as_lanes(context, builder, signature, arguments)
        return getattr(builder, instruction)(*operands, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Return a pointer to lanes, from the first two arguments: an array and a flat index."""
    kind = signature.args[0]
    place = arguments[1]
    data = context.make_array(kind)(context, builder, arguments[0]).data
    vector = context.get_value_type(_Lanes(kind.dtype))
    return builder.bitcast(builder.gep(data, [place]), vector.as_pointer())


def _load(context: Any, array: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _Lanes(array.dtype)(array, types.int64), generate


def _store(context: Any, array: Any, place: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.int64, _Lanes(array.dtype)), generate


def _repeated(context: Any, number: Any) -> Any:
    return _Lanes(number)(number), lambda *call: _as_lanes(*call)[0]


def _if_less(context: Any, first: Any, second: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right, *choices = _as_lanes(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered("<", left, right), *choices)

    return first(first, second, then, otherwise), generate


def _total(context: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (value,) = arguments
        while value.type.count > 1:
            half = value.type.count // 2
            low = builder.shuffle_vector(value, value, _indices(range(half)))
            high = builder.shuffle_vector(value, value, _indices(range(half, 2 * half)))
            value = builder.fadd(low, high)
        return builder.extract_element(value, ir.IntType(32)(0))

    return lanes.dtype(lanes), generate


load: Any = intrinsic(_load)
"""`load(array, place)`: lanes from a flat index of a contiguous array. No bound is checked."""
store: Any = intrinsic(_store)
"""`store(array, place, value)`: write lanes at a flat index. No bound is checked."""
repeated: Any = intrinsic(_repeated)
"""`repeated(number)`: that number in all lanes."""
if_less: Any = intrinsic(_if_less)
"""`if_less(first, second, then, otherwise)`: `then` where first < second, else `otherwise`."""
total: Any = intrinsic(_total)
"""`total(lanes)`: their sum, as a plain number."""
