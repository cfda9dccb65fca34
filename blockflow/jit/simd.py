"""Short vectors for kernels, for loops that the compiler does not vectorise well by itself.

A vector holds a fixed number of lanes. It may be wider than the processor's registers, since LLVM
splits it, so the same code runs on AVX-512, AVX2 and NEON. Vectors support `+ - * /` with each
other and with scalars, which take the vector's element type:

    total = simd.splat(np.float32(0), 32)
    for row in range(len(weights)):
        total = simd.fma(simd.load(states, (row, first), 32), weights[row], total)
    simd.store(out, first, simd.tanh(total))

These functions exist only in compiled code. Lane counts must be constants, the last axis of an
array must be contiguous, and nothing checks bounds: pad arrays to whole vectors.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

# A vector, in the annotations of compiled code.
Lanes = Any
# What an intrinsic returns: its signature and code generator, or None for arguments it refuses.
Lowering = tuple[Any, Callable[..., Any]] | None


class Vector(types.Type):
    """The numba type of `lanes` numbers side by side."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(name=f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def call(builder: Any, name: str, result: Any, arguments: Sequence[Any]) -> Any:
    """Emit a call to the LLVM intrinsic `name`."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def address(context: Any, builder: Any, kinds: Sequence[Any], values: Sequence[Any]) -> Any:
    """Emit the address of `array[index]`, given the types and values of (array, index)."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    if isinstance(values[1].type, ir.Aggregate):
        parts = list(zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True))
    else:
        parts = [(values[1], kinds[1])]
    index = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    return cgutils.get_item_pointer(context, builder, kinds[0], array, index)


def shuffle(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    """Emit the lanes `order` of two vectors laid end to end."""
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(order))(list(order)))


def _broadcast(builder: Any, scalar: Any, lanes: int) -> Any:
    """Emit a vector with `scalar` in every lane."""
    empty = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return shuffle(builder, first, empty, [0] * lanes)


def _lanewise(emit: Callable[..., Any], *kinds: Any) -> Lowering:
    """Lower an operation on one type of floating-point vector, broadcasting any scalars."""
    vectors = {kind for kind in kinds if not isinstance(kind, types.Number)}
    vector = vectors.pop() if len(vectors) == 1 else None
    if not (isinstance(vector, Vector) and isinstance(vector.dtype, types.Float)):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [
            value
            if kind == vector
            else _broadcast(builder, context.cast(builder, value, kind, vector.dtype), vector.lanes)
            for value, kind in zip(values, signature.args, strict=True)
        ]
        return emit(builder, *operands)

    return vector(*kinds), generate


def _suffix(value: Any) -> str:
    return f"v{value.type.count}{value.type.element.intrinsic_name}"


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return call(builder, f"llvm.fmuladd.{_suffix(a)}", a.type, [a, b, c])


def _minimum(builder: Any, value: Any, limit: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", limit, value), limit, value)


def _maximum(builder: Any, value: Any, limit: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", limit, value), limit, value)


# A minimax fit of tanh(x) = x P(x²) / Q(x²) on [-8, 8], highest power first.
_TANH_LIMIT = 8.0
_TANH_P = (1.1420541788e-05, 2.9502628953e-03, 1.2924958783e-01, 1.0)
_TANH_Q = (2.4567815473e-07, 2.3856326354e-04, 2.3812432484e-02, 4.6258188172e-01, 1.0)


def _tanh(builder: Any, x: Any) -> Any:
    def constant(value: float) -> Any:
        return x.type([value] * x.type.count)

    def polynomial(coefficients: Sequence[float]) -> Any:
        value = constant(coefficients[0])
        for coefficient in coefficients[1:]:
            value = _fma(builder, value, square, constant(coefficient))
        return value

    x = _maximum(builder, _minimum(builder, x, constant(_TANH_LIMIT)), constant(-_TANH_LIMIT))
    square = builder.fmul(x, x)
    return builder.fdiv(builder.fmul(x, polynomial(_TANH_P)), polynomial(_TANH_Q))


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, index: Any, lanes: Any) -> Lowering:
    """The `lanes` elements that start at `array[index]`."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = Vector(array.dtype, lanes.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.get_value_type(vector)
        source = address(context, builder, signature.args, values)
        return builder.load(builder.bitcast(source, kind.as_pointer()), align=1)

    return vector(array, index, lanes), generate


@intrinsic(prefer_literal=True)
def repeat(_: Any, array: Any, index: Any, lanes: Any) -> Lowering:
    """`array[index]` in each of `lanes`, without the test for a negative index that indexing makes."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = Vector(array.dtype, lanes.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _broadcast(
            builder, builder.load(address(context, builder, signature.args, values)), vector.lanes
        )

    return vector(array, index, lanes), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Lowering:
    """Write `vector` to the elements that start at `array[index]`."""
    if vector.dtype != array.dtype:
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = address(context, builder, signature.args, values)
        builder.store(values[2], builder.bitcast(target, values[2].type.as_pointer()), align=1)
        return context.get_dummy_value()

    return types.void(array, index, vector), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Lowering:
    """Start to bring `array[index]` into the second-level cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = builder.bitcast(address(context, builder, signature.args, values), cgutils.voidptr_t)
        reading, locality, data = map(ir.IntType(32), (0, 2, 1))
        call(builder, "llvm.prefetch.p0", ir.VoidType(), [target, reading, locality, data])
        return context.get_dummy_value()

    return types.void(array, index), generate


@intrinsic(prefer_literal=True)
def splat(_: Any, value: Any, lanes: Any) -> Lowering:
    """A vector with `value` in each of its `lanes`."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = Vector(getattr(value, "literal_type", value), lanes.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _broadcast(builder, values[0], vector.lanes)

    return vector(vector.dtype, lanes), generate


@intrinsic
def convert(_: Any, vector: Any, dtype: Any) -> Lowering:
    """Signed integers or floats as `np.float32` or `np.float64`."""
    result = Vector(dtype.dtype, vector.lanes)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if result == vector:
            return values[0]
        if isinstance(vector.dtype, types.Integer):
            cast = builder.sitofp
        else:
            cast = builder.fpext if result.dtype == types.float64 else builder.fptrunc
        return cast(values[0], context.get_value_type(result))

    return result(vector, dtype), generate


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Lowering:
    """a·b + c, in one instruction where the processor has one."""
    return _lanewise(_fma, a, b, c)


@intrinsic
def minimum(_: Any, value: Any, limit: Any) -> Lowering:
    """The smaller of the two in each lane. A NaN in `value` stays."""
    return _lanewise(_minimum, value, limit)


@intrinsic
def maximum(_: Any, value: Any, limit: Any) -> Lowering:
    """The larger of the two in each lane. A NaN in `value` stays."""
    return _lanewise(_maximum, value, limit)


@intrinsic
def tanh(_: Any, vector: Any) -> Lowering:
    """The hyperbolic tangent to within 1e-6, and never outside [-1, 1]."""
    return _lanewise(_tanh, vector)


def _reduction(vector: Vector, combine: Callable[..., Any]) -> Lowering:
    """Lower a reduction that folds a vector of 2ⁿ lanes in half until one lane is left."""
    if vector.lanes.bit_count() != 1:
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = values[0]
        while half := value.type.count // 2:
            halves = [shuffle(builder, value, value, range(start, start + half)) for start in (0, half)]
            value = combine(builder, *halves)
        return builder.extract_element(value, ir.IntType(32)(0))

    return vector.dtype(vector), generate


@intrinsic
def total(_: Any, vector: Any) -> Lowering:
    """The sum of the lanes, in an order that is the same on every processor."""
    return _reduction(vector, ir.IRBuilder.fadd)


@intrinsic
def largest(_: Any, vector: Any) -> Lowering:
    """The largest lane."""
    return _reduction(vector, _maximum)


def _define_operator(symbol: Any, emit: Callable[..., Any]) -> None:
    # Lowered directly: an `overload` would compile one small function for each use.
    @infer_global(symbol)
    class Template(AbstractTemplate):
        def generic(self, kinds: Any, _: Any) -> Any:
            lowering = _lanewise(emit, *kinds)
            return lowering and lowering[0]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lowering = _lanewise(emit, *signature.args)
        return lowering and lowering[1](context, builder, signature, values)

    for pair in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
        lower_builtin(symbol, *pair)(generate)


for _name, _emit in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in "", "i":
        _define_operator(getattr(operator, _prefix + _name), getattr(ir.IRBuilder, _emit))
