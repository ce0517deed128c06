"""`LANES` floats as one value inside kernels, which LLVM keeps in any CPU's vector registers.

LLVM leaves a loop this short scalar, or sends its sums through memory. With plain loops in the
last pass alone, `consensus` on ten million uint8 rows takes 2.5 times as long on one thread.

Lanes take + - * / with each other and with scalars, and float32 widens as in NumPy. A mask is a
uint16 with one bit for each lane. Nothing checks bounds, so arrays are padded to whole lanes.

Each operation is a Numba intrinsic. It is called with the types of its arguments, and returns a
signature and a function that generates LLVM code, or None to refuse those types. Kernels call it
without the first parameter. Its NumPy twin takes its place under `NUMBA_DISABLE_JIT=1`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .kernels import JIT_IS_DISABLED, compiled

LANES = 16
CACHE_LINE_BYTES = 64
_LANE_BITS = 1 << np.arange(LANES)
_HALVINGS = LANES.bit_length() - 1  # that take `LANES` down to one
_INDEX = ir.IntType(32)


def padded(array: np.ndarray, fill: float = 0.0) -> np.ndarray:
    """A copy whose first axis is filled up to whole lanes."""
    length = len(array)
    padded_length = LANES * math.ceil(length / LANES)
    result = np.empty((padded_length, *array.shape[1:]), array.dtype)
    result[:length] = array
    result[length:] = fill
    return result


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float32) -> np.ndarray:
    """Zeros whose lanes do not straddle cache lines, which would double the cost of reading."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.zeros(n_bytes + CACHE_LINE_BYTES, np.uint8)
    bytes_to_next_line = -buffer.ctypes.data % CACHE_LINE_BYTES
    aligned = buffer[bytes_to_next_line : bytes_to_next_line + n_bytes]
    return aligned.view(dtype).reshape(shape)


@compiled
def lane_table(n_rows: int) -> np.ndarray:
    """For kernels: an aligned, empty float32 table with `LANES` columns."""
    buffer = np.empty((n_rows + 1) * LANES, np.float32)
    bytes_to_next_line = -np.intp(buffer.ctypes.data) % CACHE_LINE_BYTES
    first = bytes_to_next_line // 4
    return buffer[first : first + n_rows * LANES].reshape(n_rows, LANES)


class Lanes(types.Type):
    """The Numba type of `LANES` values of the float type `scalar`."""

    def __init__(self, scalar: Any) -> None:
        self.scalar = scalar
        super().__init__(f"Lanes({scalar})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        scalar = manager.lookup(kind.scalar).get_value_type()
        super().__init__(manager, kind, ir.VectorType(scalar, LANES))


def _common(*kinds: Any) -> Lanes:
    """The type of a result: float64 lanes if any argument is float64, and else float32."""
    scalars = [kind.scalar if isinstance(kind, Lanes) else kind for kind in kinds]
    return Lanes(types.float64 if types.float64 in scalars else types.float32)


def _shuffle(builder: Any, a: Any, b: Any, picks: list[int]) -> Any:
    """The lanes `picks` of a and b, with those of b numbered from `LANES` on."""
    return builder.shuffle_vector(a, b, ir.VectorType(_INDEX, LANES)(picks))


def _convert(context: Any, builder: Any, value: Any, source: Any, target: Lanes) -> Any:
    """Lanes of the type `target`, from other lanes or from a scalar."""
    if source == target:
        return value
    vector_type = context.get_value_type(target)
    if isinstance(source, Lanes):
        change_width = builder.fpext if target.scalar == types.float64 else builder.fptrunc
        return change_width(value, vector_type)
    scalar = context.cast(builder, value, source, target.scalar)
    in_first_lane = builder.insert_element(vector_type(ir.Undefined), scalar, _INDEX(0))
    return _shuffle(builder, in_first_lane, in_first_lane, [0] * LANES)


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The values as lanes of their common type."""
    target = _common(*kinds)
    pairs = zip(values, kinds, strict=True)
    return [_convert(context, builder, value, kind, target) for value, kind in pairs]


def _lanewise(build: Callable[..., Any]) -> Callable[..., Any]:
    """Code that gives `build` the builder, and the arguments as lanes of their common type."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(builder, *_operands(context, builder, signature.args, values))

    return generate


def _define_operator(function: Any, instruction: Callable[..., Any]) -> None:
    def result_type(a: Any, b: Any) -> Lanes | None:
        return _common(a, b) if isinstance(a, Lanes) or isinstance(b, Lanes) else None

    type_callable(function)(lambda context: result_type)
    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *kinds)(_lanewise(instruction))


_define_operator(operator.add, ir.IRBuilder.fadd)
_define_operator(operator.iadd, ir.IRBuilder.fadd)
_define_operator(operator.sub, ir.IRBuilder.fsub)
_define_operator(operator.mul, ir.IRBuilder.fmul)
_define_operator(operator.truediv, ir.IRBuilder.fdiv)


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """A pointer to the lanes that start at `array[index]`, the first two of the arguments."""
    array_type, index_type = kinds[:2]
    array, index = values[:2]
    if isinstance(index_type, types.BaseTuple):
        pairs = list(zip(cgutils.unpack_tuple(builder, index), kinds[1], strict=True))
    else:
        pairs = [(index, index_type)]
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    array_fields = context.make_array(array_type)(context, builder, array)
    first_item = cgutils.get_item_pointer(context, builder, array_type, array_fields, indices)
    vector_type = ir.VectorType(context.get_data_type(array_type.dtype), LANES)
    return builder.bitcast(first_item, vector_type.as_pointer())


def _operation(twin: Callable[..., Any]) -> Callable[[Any], Any]:
    """A decorator that makes an intrinsic, or gives its NumPy `twin` when nothing is compiled."""
    if JIT_IS_DISABLED:
        return lambda _: twin
    return intrinsic


def _view(array: np.ndarray, index: Any, size: int = LANES) -> np.ndarray:
    """For the twins: `size` items from `array[index]` on."""
    first = np.ravel_multi_index(np.array(index, np.intp, ndmin=1), array.shape)
    return array.reshape(-1)[first : first + size]


class _PlainLanes(np.ndarray):
    """The twins' lanes. As with compiled ones, `+=` makes a new value and leaves the old."""

    __iadd__: Any = np.ndarray.__add__


def _plain_lanes(values: Any) -> np.ndarray:
    kind = np.float64 if np.result_type(values) == np.float64 else np.float32
    return np.full(LANES, values, kind).view(_PlainLanes)


@_operation(lambda array, index: _plain_lanes(_view(array, index)))
def load(typing: Any, array: Any, index: Any) -> Any:
    """The items of a C-ordered array from `array[index]` on. Unsigned integers become float32."""
    if array.layout != "C":
        return None
    result = _common(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        items = builder.load(_address(context, builder, signature.args, values), align=1)
        if array.dtype == result.scalar:
            return items
        return builder.uitofp(items, context.get_value_type(result))

    return result(array, index), generate


@_operation(lambda array, index, lanes: np.copyto(_view(array, index), lanes))
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write to a C-ordered array of floats from `array[index]` on."""
    if array.layout != "C":
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        items = _convert(context, builder, values[2], lanes, Lanes(array.dtype))
        builder.store(items, _address(context, builder, signature.args, values), align=1)

    return types.void(array, index, lanes), generate


def _plain_transpose(array: np.ndarray, index: Any, source: np.ndarray, start: Any) -> None:
    square = _view(source, start, LANES**2).reshape(LANES, LANES)
    _view(array, index, LANES**2)[:] = square.T.ravel()


def _interleave_rows(builder: Any, rows: list[Any]) -> list[Any]:
    """Interleave each row of the top half with its match below. `_HALVINGS` rounds transpose."""
    half = LANES // 2
    alternating = [first + lane for lane in range(LANES) for first in (0, LANES)]
    result = []
    for top, bottom in zip(rows[:half], rows[half:], strict=True):
        result.append(_shuffle(builder, top, bottom, alternating[:LANES]))
        result.append(_shuffle(builder, top, bottom, alternating[LANES:]))
    return result


@_operation(_plain_transpose)
def transpose(typing: Any, array: Any, index: Any, source: Any, start: Any) -> Any:
    """Copy the square of `LANES` lanes from `source[start]` on to `array[index]`, transposed."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        target = _address(context, builder, signature.args[:2], values[:2])
        origin = _address(context, builder, signature.args[2:], values[2:])
        rows = [builder.load(builder.gep(origin, [_INDEX(i)]), align=1) for i in range(LANES)]
        for _ in range(_HALVINGS):
            rows = _interleave_rows(builder, rows)
        for i, row in enumerate(rows):
            builder.store(row, builder.gep(target, [_INDEX(i)]), align=1)

    return types.void(array, index, source, start), generate


@_operation(_plain_lanes)
def repeat(typing: Any, scalar: Any) -> Any:
    """The scalar in every lane."""
    result = _common(scalar)
    return result(scalar), _lanewise(lambda builder, lanes: lanes)


@_operation(lambda a, b: np.uint16(_LANE_BITS[a > b].sum()))
def above(typing: Any, a: Any, b: Any) -> Any:
    """The mask of a > b."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags = builder.fcmp_ordered(">", *_operands(context, builder, signature.args, values))
        return builder.bitcast(flags, ir.IntType(LANES))

    return types.uint16(a, b), generate


@_operation(lambda mask, a, b: np.where(_LANE_BITS & mask, a, b))
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    """a in the lanes of the mask, and b in the others."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags = builder.bitcast(values[0], ir.VectorType(ir.IntType(1), LANES))
        return builder.select(flags, *_operands(context, builder, (a, b), values[1:]))

    result = _common(a, b)
    return result(types.uint16, a, b), generate


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_operation(lambda a, b: np.where(a > b, a, b))
def larger(typing: Any, a: Any, b: Any) -> Any:
    """The greater of a and b in each lane, or b where either is NaN."""
    result = _common(a, b)
    return result(a, b), _lanewise(_larger)


def _fold(combine: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    """Code that combines the lanes in pairs, until one is left."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = values[0]
        for level in range(_HALVINGS):
            partners = [lane ^ (1 << level) for lane in range(LANES)]
            result = combine(builder, result, _shuffle(builder, result, result, partners))
        return builder.extract_element(result, _INDEX(0))

    return generate


@_operation(max)
def largest(typing: Any, lanes: Any) -> Any:
    """The greatest of the lanes."""
    return lanes.scalar(lanes), _fold(_larger)


@_operation(sum)
def lane_sum(typing: Any, lanes: Any) -> Any:
    """The sum of the lanes."""
    return lanes.scalar(lanes), _fold(ir.IRBuilder.fadd)


@_operation(lambda a, b, c: a * b + c)
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, in one instruction where the CPU has it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _operands(context, builder, signature.args, values)
        name = f"llvm.fmuladd.v{LANES}f{signature.return_type.scalar.bitwidth}"
        vector_type = operands[0].type
        function_type = ir.FunctionType(vector_type, [vector_type] * 3)
        function = cgutils.get_or_insert_function(builder.module, function_type, name)
        return builder.call(function, operands)

    result = _common(a, b, c)
    return result(a, b, c), generate


@_operation(lambda mask: int(np.flatnonzero(_LANE_BITS & mask)[0]))
def first_lane(typing: Any, mask: Any) -> Any:
    """The lowest lane of a mask that is not empty."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.true_bit)

    return types.intp(types.intp), generate
