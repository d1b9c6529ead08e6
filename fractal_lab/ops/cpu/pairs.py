"""One trajectory's step as a few short vector instructions.

Numba vectorizes loops but not straight code, and these loops look up a map in every turn. In
scalars they are bound by their many loads and stores. All arrays are flat; a point takes two
places, and a map six: its matrix by rows, then its offset.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


class _Vectors:
    """Builds loads, stores and shuffles on the arrays of one call."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        *arrays, k, i = arguments
        self.builder, self.real = builder, context.get_data_type(signature.args[0].dtype)
        self.arrays = [
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args, arrays, strict=False)
        ]
        self.matrix, self.point = builder.mul(k, k.type(6)), builder.mul(i, i.type(2))
        self.offset = builder.add(self.matrix, k.type(4))

    def _at(self, array: Any, index: Any, width: int) -> Any:
        vector = ir.VectorType(self.real, width)
        return self.builder.bitcast(self.builder.gep(array, [index]), vector.as_pointer())

    def load(self, array: Any, index: Any, width: int = 2) -> Any:
        return self.builder.load(self._at(array, index, width), align=4)

    def store(self, value: Any, array: Any, index: Any) -> None:
        self.builder.store(value, self._at(array, index, value.type.count), align=4)

    def add_to(self, value: Any, array: Any, index: Any) -> None:
        self.store(
            self.builder.fadd(self.load(array, index, value.type.count), value), array, index
        )

    def pick(self, value: Any, *lanes: int) -> Any:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
        return self.builder.shuffle_vector(value, value, mask)


def _advance(context: Any, maps: Any, before: Any, after: Any, k: Any, i: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        v = _Vectors(context, builder, signature, arguments)
        maps, before, after = v.arrays
        terms = builder.fmul(v.load(maps, v.matrix, 4), v.pick(v.load(before, v.point), 0, 1, 0, 1))
        moved = builder.fadd(v.pick(terms, 0, 2), v.pick(terms, 1, 3))
        v.store(builder.fadd(moved, v.load(maps, v.offset)), after, v.point)

    return types.void(maps, before, after, types.int64, types.int64), generate


def _retreat(
    context: Any, maps: Any, before: Any, pull: Any, adjoints: Any, sums: Any, k: Any, i: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        v = _Vectors(context, builder, signature, arguments)
        maps, before, pull, adjoints, sums = v.arrays
        adjoint = builder.fadd(v.load(adjoints, v.point), v.load(pull, v.point))
        rows = v.pick(adjoint, 0, 0, 1, 1)
        v.add_to(builder.fmul(rows, v.pick(v.load(before, v.point), 0, 1, 0, 1)), sums, v.matrix)
        v.add_to(adjoint, sums, v.offset)
        terms = builder.fmul(rows, v.load(maps, v.matrix, 4))
        v.store(builder.fadd(v.pick(terms, 0, 1), v.pick(terms, 2, 3)), adjoints, v.point)

    return types.void(maps, before, pull, adjoints, sums, types.int64, types.int64), generate


advance: Any = intrinsic(_advance)
"""Point `i` of `after` becomes map `k` applied to point `i` of `before`."""
retreat: Any = intrinsic(_retreat)
"""Add `pull` to adjoint `i`, add its effect to map `k` of `sums`, and take it back a step."""
