"""SIMD values for kernels that advance several independent recurrences at once, one in each lane.

The compiler cannot vectorize a loop whose steps depend on each other. With these types a kernel is written for one
recurrence, and each of its numbers is a vector. They support `+ - * /`, `min` and `max`, also with a scalar, and
`abs` and `math.sqrt`. A comparison gives 1 or 0 in each lane. No lane affects another, so a result does not
depend on its neighbours.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

Lanes = Any
"""In a kernel, a vector with one number for each lane."""

LaneView = Any
"""In a kernel, an array whose elements are `Lanes`, or the numbers of one lane. Indices are not checked or wrapped."""

_CACHE_LINE_BYTES = 64
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


def create_lane_array(*shape: int, dtype: DTypeLike = float) -> NDArray[Any]:
    """Return zeros that start on a cache line, because a vector that spans two lines is slow to load."""
    size, itemsize = math.prod(shape), np.dtype(dtype).itemsize
    buffer = np.zeros(size + _CACHE_LINE_BYTES, dtype)
    start = -buffer.ctypes.data % _CACHE_LINE_BYTES // itemsize
    return buffer[start : start + size].reshape(shape)


class _LanesType(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"lanes({dtype}, {width})")

    def unify(self, typing_context: Any, other: Any) -> Any:
        # A variable may start as a scalar, such as a sum from 0.0.
        return self if isinstance(other, types.Number | types.Boolean) else None


class _ViewType(types.Type):
    """`element` is the type of one element: the `lanes`, or the number in one of them."""

    def __init__(self, lanes: _LanesType, element: Any) -> None:
        self.lanes, self.element = lanes, element
        super().__init__(f"lane_view({lanes}, {element})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), lanes.width))


@register_model(_ViewType)
class _ViewModel(models.StructModel):
    def __init__(self, manager: Any, view: _ViewType) -> None:
        super().__init__(manager, view, [("data", types.CPointer(view.lanes.dtype)), ("columns", types.int64)])


@intrinsic(prefer_literal=True)
def view_lanes(typing_context: Any, array_type: Any, width: Any) -> Any:
    """Return a view of a C-contiguous array [row, lane] or [row, column, lane], which has the constant `width` lanes.

    The array must be an argument of the kernel, so that it outlives the view.
    """
    if not (isinstance(width, types.IntegerLiteral) and array_type.layout == "C" and array_type.ndim in (2, 3)):
        return None
    lanes = _LanesType(array_type.dtype, width.literal_value)

    def generate_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(array_type)(context, builder, arguments[0])
        view = context.make_helper(builder, signature.return_type)
        view.data, view.columns = array.data, builder.extract_value(array.shape, 1)
        return view._getvalue()

    return _ViewType(lanes, lanes)(array_type, width), generate_code


@intrinsic
def select_lane(typing_context: Any, view_type: Any, lane_type: Any) -> Any:
    """Return a view of the numbers in one lane of a view, which takes the same indices."""

    def generate_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = builder.gep(builder.extract_value(arguments[0], 0), [arguments[1]])
        return builder.insert_value(arguments[0], data, 0)

    return _ViewType(view_type.lanes, view_type.lanes.dtype)(view_type, types.int64), generate_code


@intrinsic
def is_any(typing_context: Any, value_type: Any) -> Any:
    """Return whether any lane of a value, or a scalar, is not 0."""

    def generate_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not isinstance(value_type, _LanesType):
            return context.is_true(builder, value_type, arguments[0])
        bits = builder.fcmp_ordered("!=", arguments[0], _broadcast(context, builder, 0, value_type))
        mask_type = ir.IntType(value_type.width)
        return builder.icmp_unsigned("!=", builder.bitcast(bits, mask_type), mask_type(0))

    return types.boolean(value_type), generate_code


def _broadcast(context: Any, builder: Any, value: Any, lanes: _LanesType) -> Any:
    """Return a vector with `value`, a Python number or a value of the lanes' type of number, in every lane."""
    vector_type = context.get_value_type(lanes)
    number = vector_type.element(value) if isinstance(value, int) else value
    first = builder.insert_element(vector_type(ir.Undefined), number, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, lanes.width)([0] * lanes.width))


@lower_cast(types.Number, _LanesType)
@lower_cast(types.Boolean, _LanesType)
def _cast_number(context: Any, builder: Any, number_type: Any, lanes: _LanesType, value: Any) -> Any:
    return _broadcast(context, builder, context.cast(builder, value, number_type, lanes.dtype), lanes)


def _get_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Return the address of the element of a view at a row, or at a row and a column."""
    (view, index_type, *_), (value, index, *_) = signature.args, arguments
    if isinstance(index_type, types.BaseTuple):
        row, column = (
            context.cast(builder, builder.extract_value(index, k), index_type[k], types.int64) for k in (0, 1)
        )
        index = builder.add(builder.mul(row, builder.extract_value(value, 1)), column)
    else:
        index = context.cast(builder, index, index_type, types.int64)
    pointer = builder.gep(builder.extract_value(value, 0), [builder.mul(index, _INT64(view.lanes.width))])
    return builder.bitcast(pointer, context.get_value_type(view.element).as_pointer())


@type_callable(operator.getitem)
def _type_load(typing_context: Any) -> Callable[..., Any]:
    return lambda view, index: view.element if isinstance(view, _ViewType) else None


@lower_builtin(operator.getitem, _ViewType, types.Any)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    alignment = signature.args[0].lanes.dtype.bitwidth // 8
    return builder.load(_get_pointer(context, builder, signature, arguments), align=alignment)


@type_callable(operator.setitem)
def _type_store(typing_context: Any) -> Callable[..., Any]:
    return lambda view, index, value: types.none if isinstance(view, _ViewType) else None


@lower_builtin(operator.setitem, _ViewType, types.Any, types.Any)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    view = signature.args[0]
    value = context.cast(builder, arguments[2], signature.args[2], view.element)
    builder.store(value, _get_pointer(context, builder, signature, arguments), align=view.lanes.dtype.bitwidth // 8)
    return context.get_dummy_value()


def _find_lanes(*operand_types: Any) -> _LanesType | None:
    """Return the type of an operation on lanes of one type and on scalars, or None for any other operands."""
    others = {operand for operand in operand_types if not isinstance(operand, types.Number | types.Boolean)}
    return lanes if len(others) == 1 and isinstance(lanes := others.pop(), _LanesType) else None


def _register_operation(functions: tuple[Any, ...], operand_count: int, emit: Callable[..., Any]) -> None:
    """Define `functions` on lanes by `emit(builder, constant, *operands)`, where `constant(n)` gives n in all lanes."""

    def generate_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes, pairs = signature.return_type, zip(arguments, signature.args, strict=True)
        operands = [context.cast(builder, value, value_type, lanes) for value, value_type in pairs]
        return emit(builder, lambda number: _broadcast(context, builder, number, lanes), *operands)

    scalars = (types.Number, types.Boolean)
    signatures = [(_LanesType,) * operand_count]
    if operand_count == 2:
        signatures += [pair for scalar in scalars for pair in ((_LanesType, scalar), (scalar, _LanesType))]
    typers: dict[int, Callable[..., Any]] = {1: lambda x: _find_lanes(x), 2: lambda x, y: _find_lanes(x, y)}
    for function in functions:
        type_callable(function)(lambda typing_context: typers[operand_count])
        for signature in signatures:
            lower_builtin(function, *signature)(generate_code)


def _register_comparison(function: Any, symbol: str) -> None:
    def emit(builder: Any, constant: Callable[[int], Any], x: Any, y: Any) -> Any:
        return builder.select(builder.fcmp_ordered(symbol, x, y), constant(1), constant(0))

    _register_operation((function,), 2, emit)


def _emit_call(intrinsic_name: str, builder: Any, constant: Callable[[int], Any], x: Any) -> Any:
    name = f"llvm.{intrinsic_name}.v{x.type.count}{x.type.element.intrinsic_name}"
    function = builder.module.globals.get(name) or ir.Function(builder.module, ir.FunctionType(x.type, [x.type]), name)
    return builder.call(function, [x])


_register_operation((operator.add, operator.iadd), 2, lambda builder, _, x, y: builder.fadd(x, y))
_register_operation((operator.sub, operator.isub), 2, lambda builder, _, x, y: builder.fsub(x, y))
_register_operation((operator.mul, operator.imul), 2, lambda builder, _, x, y: builder.fmul(x, y))
_register_operation((operator.truediv,), 2, lambda builder, _, x, y: builder.fdiv(x, y))
_register_operation((min,), 2, lambda builder, _, x, y: builder.select(builder.fcmp_ordered("<", y, x), y, x))
_register_operation((max,), 2, lambda builder, _, x, y: builder.select(builder.fcmp_ordered(">", y, x), y, x))
_register_operation((operator.neg,), 1, lambda builder, _, x: builder.fneg(x))
_register_operation((abs,), 1, partial(_emit_call, "fabs"))
_register_operation((math.sqrt,), 1, partial(_emit_call, "sqrt"))
for _function, _symbol in ((operator.lt, "<"), (operator.gt, ">"), (operator.eq, "=="), (operator.ne, "!=")):
    _register_comparison(_function, _symbol)
