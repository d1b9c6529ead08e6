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
    """Builds loads, stores and shuffles for a call whose arguments are arrays, then k and i.

    Attributes:
        arrays: Pointers to the data of the arrays.
        matrix: The index of map k's matrix.
        offset: The index of map k's offset.
        point: The index of point i.
    """

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        *arrays, k, i = arguments
        self.builder = builder
        self.real = context.get_data_type(signature.args[0].dtype)
        self.arrays = [
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args, arrays, strict=False)
        ]
        self.matrix = builder.mul(k, k.type(6))
        self.point = builder.mul(i, i.type(2))
        self.offset = builder.add(self.matrix, k.type(4))

    def _at(self, array: Any, index: Any, width: int) -> Any:
        vector = ir.VectorType(self.real, width)
        return self.builder.bitcast(self.builder.gep(array, [index]), vector.as_pointer())

    def load(self, array: Any, index: Any, width: int = 2) -> Any:
        return self.builder.load(self._at(array, index, width), align=4)

    def store(self, value: Any, array: Any, index: Any) -> None:
        self.builder.store(value, self._at(array, index, value.type.count), align=4)

    def add_to(self, value: Any, array: Any, index: Any) -> None:
        before = self.load(array, index, value.type.count)
        self.store(self.builder.fadd(before, value), array, index)

    def pick(self, value: Any, *lanes: int) -> Any:
        """Return a vector of these `lanes` of `value`."""
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
        return self.builder.shuffle_vector(value, value, mask)


def _advance(context: Any, maps: Any, before: Any, after: Any, k: Any, i: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vectors = _Vectors(context, builder, signature, arguments)
        maps, before, after = vectors.arrays
        matrix = vectors.load(maps, vectors.matrix, 4)
        xyxy = vectors.pick(vectors.load(before, vectors.point), 0, 1, 0, 1)
        terms = builder.fmul(matrix, xyxy)
        moved = builder.fadd(vectors.pick(terms, 0, 2), vectors.pick(terms, 1, 3))
        vectors.store(builder.fadd(moved, vectors.load(maps, vectors.offset)), after, vectors.point)

    return types.void(maps, before, after, types.int64, types.int64), generate


def _retreat(
    context: Any, maps: Any, before: Any, grad: Any, adjoints: Any, sums: Any, k: Any, i: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vectors = _Vectors(context, builder, signature, arguments)
        maps, before, grad, adjoints, sums = vectors.arrays
        point = vectors.point
        adjoint = builder.fadd(vectors.load(adjoints, point), vectors.load(grad, point))
        rows = vectors.pick(adjoint, 0, 0, 1, 1)
        xyxy = vectors.pick(vectors.load(before, point), 0, 1, 0, 1)
        vectors.add_to(builder.fmul(rows, xyxy), sums, vectors.matrix)
        vectors.add_to(adjoint, sums, vectors.offset)
        terms = builder.fmul(rows, vectors.load(maps, vectors.matrix, 4))
        earlier = builder.fadd(vectors.pick(terms, 0, 1), vectors.pick(terms, 2, 3))
        vectors.store(earlier, adjoints, point)

    return types.void(maps, before, grad, adjoints, sums, types.int64, types.int64), generate


advance: Any = intrinsic(_advance)
"""`advance(maps, before, after, k, i)`: set point i of `after` to map k of point i of `before`."""
retreat: Any = intrinsic(_retreat)
"""`retreat(maps, before, grad, adjoints, sums, k, i)`: the backward pass of one `advance`.

It adds point i of `grad` to adjoint i, adds the resulting gradient in map k to `sums`, and takes
the adjoint back a step.
"""
