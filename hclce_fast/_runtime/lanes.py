"""`LANES` floats as one value inside kernels, which LLVM keeps in any CPU's vector registers.

LLVM leaves a loop this short scalar, or sends its sums through memory, which is several times
slower. Lanes take + - * / with each other and with scalars, and float32 widens as in NumPy. A mask
is a uint16 with one bit for each lane. Nothing checks bounds, so arrays are padded to whole lanes.
Each operation names its NumPy twin, which takes its place under `NUMBA_DISABLE_JIT=1`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .compiling import compiled

LANES = 16
LINE = 64  # bytes of a cache line
BITS = 1 << np.arange(LANES)


def padded(array: np.ndarray, fill: float = 0.0) -> np.ndarray:
    """A copy whose first axis is filled up to whole lanes."""
    n = len(array)
    result = np.empty((n + -n % LANES, *array.shape[1:]), array.dtype)
    result[:n], result[n:] = array, fill
    return result


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float32) -> np.ndarray:
    """Zeros whose lanes do not straddle cache lines, which would double the cost of reading."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(n_bytes + LINE, np.uint8)
    return room[-room.ctypes.data % LINE :][:n_bytes].view(dtype).reshape(shape)


@compiled
def lane_table(n_rows: int) -> np.ndarray:
    """For kernels: an aligned, empty float32 table with `LANES` columns."""
    room = np.empty((n_rows + 1) * LANES, np.float32)
    first = -np.intp(room.ctypes.data) % LINE // 4
    return room[first : first + n_rows * LANES].reshape(n_rows, LANES)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper of an inner loop. It cannot allocate, so that it need not count references."""
    return compiled(function, forceinline=True, no_cpython_wrapper=True, _nrt=False)


class Lanes(types.Type):
    def __init__(self, scalar: Any) -> None:
        self.scalar = scalar
        super().__init__(f"Lanes({scalar})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        scalar = manager.lookup(kind.scalar).get_value_type()
        super().__init__(manager, kind, ir.VectorType(scalar, LANES))


def _common(*kinds: Any) -> Lanes:
    wide = any(getattr(kind, "scalar", kind) == types.float64 for kind in kinds)
    return Lanes(types.float64 if wide else types.float32)


def _convert(context: Any, builder: Any, value: Any, source: Any, target: Lanes) -> Any:
    vector = context.get_value_type(target)
    if isinstance(source, Lanes):
        if source == target:
            return value
        return (builder.fpext if target.scalar == types.float64 else builder.fptrunc)(value, vector)
    scalar, index = context.cast(builder, value, source, target.scalar), ir.IntType(32)
    first = builder.insert_element(vector(ir.Undefined), scalar, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    pairs = zip(values, kinds, strict=True)
    return [_convert(context, builder, value, kind, _common(*kinds)) for value, kind in pairs]


def _define(instruction: str, *functions: Any) -> None:
    def result(a: Any, b: Any) -> Lanes | None:
        return _common(a, b) if isinstance(a, Lanes) or isinstance(b, Lanes) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _operands(context, builder, signature.args, values)
        return getattr(builder, instruction)(*operands)

    for function in functions:
        type_callable(function)(lambda context: result)
        for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(function, *kinds)(generate)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub)
_define("fmul", operator.mul)
_define("fdiv", operator.truediv)


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """A pointer to the lanes that start at `array[index]`."""
    (array_type, index_type), (array, index) = kinds[:2], values[:2]
    if isinstance(index_type, types.BaseTuple):
        pairs = list(zip(cgutils.unpack_tuple(builder, index), kinds[1], strict=True))
    else:
        pairs = [(index, index_type)]
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    array = context.make_array(array_type)(context, builder, array)
    first = cgutils.get_item_pointer(context, builder, array_type, array, indices)
    vector = ir.VectorType(context.get_data_type(array_type.dtype), LANES)
    return builder.bitcast(first, vector.as_pointer())


def _operation(twin: Callable[..., Any]) -> Callable[[Any], Any]:
    """Untyped, as a call leaves out the decorated function's first parameter."""
    return (lambda _: twin) if vars(config)["DISABLE_JIT"] else intrinsic


def _view(array: np.ndarray, index: Any, size: int = LANES) -> np.ndarray:
    first = np.ravel_multi_index(np.array(index, np.intp, ndmin=1), array.shape)
    return array.reshape(-1)[first : first + size]


class _PlainLanes(np.ndarray):
    """A value, as lanes are: `+=` makes a new one."""

    __iadd__: Any = np.ndarray.__add__


def _floats(values: Any) -> np.ndarray:
    kind = np.float64 if np.result_type(values) == np.float64 else np.float32
    return np.full(LANES, values, kind).view(_PlainLanes)


@_operation(lambda array, index: _floats(_view(array, index)))
def load(typing: Any, array: Any, index: Any) -> Any:
    """The items of a C-ordered array from `array[index]` on. Unsigned integers become float32."""
    result = _common(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        items = builder.load(_address(context, builder, signature.args, values), align=1)
        if array.dtype == result.scalar:
            return items
        return builder.uitofp(items, context.get_value_type(result))

    return (result(array, index), generate) if array.layout == "C" else None


@_operation(lambda array, index, lanes: np.copyto(_view(array, index), lanes))
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write to a C-ordered array of floats from `array[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        items = _convert(context, builder, values[2], lanes, Lanes(array.dtype))
        builder.store(items, _address(context, builder, signature.args, values), align=1)

    return (types.void(array, index, lanes), generate) if array.layout == "C" else None


def _plain_transpose(array: np.ndarray, index: Any, source: np.ndarray, start: Any) -> None:
    _view(array, index, LANES**2)[:] = _view(source, start, LANES**2).reshape(LANES, -1).T.ravel()


@_operation(_plain_transpose)
def transpose(typing: Any, array: Any, index: Any, source: Any, start: Any) -> Any:
    """Copy the square of `LANES` lanes from `source[start]` on to `array[index]`, transposed."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kinds, number, half = signature.args, ir.IntType(32), LANES // 2
        to, first = (_address(context, builder, kinds[i:], values[i:]) for i in (0, 2))
        rows = [builder.load(builder.gep(first, [number(i)]), align=1) for i in range(LANES)]
        zipped = [lane + side for lane in range(LANES) for side in (0, LANES)]
        halves = [ir.VectorType(number, LANES)(part) for part in (zipped[:LANES], zipped[LANES:])]
        for _ in range(LANES.bit_length() - 1):
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.shuffle_vector(a, b, order) for a, b in pairs for order in halves]
        for i, row in enumerate(rows):
            builder.store(row, builder.gep(to, [number(i)]), align=1)

    return types.void(array, index, source, start), generate


@_operation(_floats)
def repeat(typing: Any, scalar: Any) -> Any:
    """The scalar in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _operands(context, builder, signature.args, values)[0]

    return _common(scalar)(scalar), generate


@_operation(lambda a, b: np.uint16(BITS[a > b].sum()))
def above(typing: Any, a: Any, b: Any) -> Any:
    """The mask of a > b."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags = builder.fcmp_ordered(">", *_operands(context, builder, signature.args, values))
        return builder.bitcast(flags, ir.IntType(LANES))

    return types.uint16(a, b), generate


@_operation(lambda mask, a, b: np.where(BITS & mask, a, b))
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    """a in the lanes of the mask, and b in the others."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags = builder.bitcast(values[0], ir.VectorType(ir.IntType(1), LANES))
        return builder.select(flags, *_operands(context, builder, (a, b), values[1:]))

    return _common(a, b)(types.uint16, a, b), generate


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_operation(lambda a, b: np.where(a > b, a, b))
def larger(typing: Any, a: Any, b: Any) -> Any:
    """The greater of a and b in each lane, or b where either is NaN."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _larger(builder, *_operands(context, builder, signature.args, values))

    return _common(a, b)(a, b), generate


def _fold(combine: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    """Code that combines the lanes in pairs, until one is left."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result, order = values[0], ir.VectorType(ir.IntType(32), LANES)
        for level in range(LANES.bit_length() - 1):
            partners = order([lane ^ (1 << level) for lane in range(LANES)])
            result = combine(builder, result, builder.shuffle_vector(result, result, partners))
        return builder.extract_element(result, order.element(0))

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
        kind = ir.FunctionType(operands[0].type, [operands[0].type] * 3)
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)

    return _common(a, b, c)(a, b, c), generate


@_operation(lambda mask: int(np.flatnonzero(BITS & mask)[0]))
def first_lane(typing: Any, mask: Any) -> Any:
    """The lowest lane of a mask that is not empty."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.true_bit)

    return types.intp(types.intp), generate


@_operation(lambda array, index: None)
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring `array[index]` into the cache."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer, number = cgutils.voidptr_t, cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        address = builder.bitcast(_address(context, builder, signature.args, values), pointer)
        builder.call(function, [address, number(0), number(3), number(1)])  # read, keep, data

    return types.void(array, index), generate
