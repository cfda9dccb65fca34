"""Intel's AMX instructions. Each of the eight tile registers is set up as 16 rows of 64 bytes."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from blockflow.jit import simd

_BYTE = ir.IntType(8)
# Palette 1, then the bytes per row and the rows of each tile.
_CONFIGURATION = bytes([1] + [0] * 15 + [64, 0] * 8 + [0] * 16 + [16] * 8 + [0] * 8)


def _instruction(name: str, tiles: tuple[Any, ...], memory: tuple[Any, ...] = ()) -> simd.Lowering:
    """Lower an instruction on constant tile numbers and, if given, the rows from array[index] on."""
    if not all(isinstance(tile, types.IntegerLiteral) for tile in tiles):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [_BYTE(tile.literal_value) for tile in tiles]
        if memory:
            start = simd.address(context, builder, memory, values[-2:])
            strides = context.make_array(memory[0])(context, builder, values[-2]).strides
            stride = builder.extract_value(strides, memory[0].ndim - 2)
            operands += [builder.bitcast(start, _BYTE.as_pointer()), stride]
        simd.call(builder, f"llvm.x86.{name}", ir.VoidType(), operands)
        return context.get_dummy_value()

    return types.void(*tiles, *memory), generate


@intrinsic
def configure(_: Any) -> simd.Lowering:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = cgutils.global_constant(builder, "tile_shapes", cgutils.make_bytearray(_CONFIGURATION))
        simd.call(builder, "llvm.x86.ldtilecfg", ir.VoidType(), [builder.bitcast(data, _BYTE.as_pointer())])
        return context.get_dummy_value()

    return types.void(), generate


@intrinsic
def release(_: Any) -> simd.Lowering:
    return _instruction("tilerelease", ())


@intrinsic(prefer_literal=True)
def zero(_: Any, tile: Any) -> simd.Lowering:
    return _instruction("tilezero", (tile,))


@intrinsic(prefer_literal=True)
def load(_: Any, tile: Any, array: Any, index: Any) -> simd.Lowering:
    return _instruction("tileloadd64", (tile,), (array, index))


@intrinsic(prefer_literal=True)
def stream(_: Any, tile: Any, array: Any, index: Any) -> simd.Lowering:
    """Load data that will not be needed again soon, and so should not crowd the first-level cache."""
    return _instruction("tileloaddt164", (tile,), (array, index))


@intrinsic(prefer_literal=True)
def store(_: Any, tile: Any, array: Any, index: Any) -> simd.Lowering:
    return _instruction("tilestored64", (tile,), (array, index))


@intrinsic(prefer_literal=True)
def add_signed(_: Any, total: Any, left: Any, right: Any) -> simd.Lowering:
    """total += left @ right, where each lane of `right` holds the signed bytes of four rows."""
    return _instruction("tdpbssd", (total, left, right))


@intrinsic(prefer_literal=True)
def add_unsigned(_: Any, total: Any, left: Any, right: Any) -> simd.Lowering:
    """The same for unsigned bytes in `right`."""
    return _instruction("tdpbsud", (total, left, right))
