"""Short vectors as values in compiled code, for loops too short for the compiler's own vectoriser.

A vector holds LANES floats, integers or truth values, or BYTES bytes of a bit set. Operators work
on each element, and spread a scalar over all. In plain Python a vector is a numpy array: the body
of each function here is what it means, and its decorator says how it is compiled.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from arbores_ts._core.compiling.jit import CHECKING, Function

Vector: TypeAlias = Any
LANES, BYTES = 8, 32
#: Each lane's number.
RAMP = np.arange(LANES, dtype=np.float64)

_INDEX = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element, self.count = element, BYTES if element == types.uint8 else LANES
        super().__init__(f"Vector({element})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


_FLOATS, _INTEGERS, _TRUTHS, _BITS = map(
    _VectorType, (types.float64, types.int64, types.boolean, types.uint8)
)


class _Call:
    """One call that is being compiled."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder, self.kinds, self.values = (
            context,
            builder,
            signature.args,
            values,
        )
        self.result = signature.return_type

    def scalar(self, i: int, kind: Any) -> Any:
        return self.context.cast(self.builder, self.values[i], self.kinds[i], kind)

    def vector(self, i: int, kind: _VectorType) -> Any:
        if self.kinds[i] == kind:
            return self.values[i]
        blank = ir.Constant(self.context.get_value_type(kind), None)
        first = self.builder.insert_element(blank, self.scalar(i, kind.element), _INDEX(0))
        return self.shuffle(first, [0] * kind.count)

    def shuffle(self, vector: Any, indices: Any) -> Any:
        order = ir.Constant(ir.VectorType(_INDEX, len(indices)), list(map(_INDEX, indices)))
        return self.builder.shuffle_vector(vector, vector, order)

    def address(self, stop: Any = None) -> Any:
        """Of the vector in the array that is argument 0, from the index that is argument 1."""
        builder, kind = self.builder, _VectorType(self.kinds[0].dtype)
        array = self.context.make_array(self.kinds[0])(self.context, builder, self.values[0])
        index = self.scalar(1, types.int64)
        if CHECKING:  # that neither end of what is used lies beyond the array's own
            size = builder.add(array.nitems, index.type(1))
            for end in (
                index,
                builder.add(index, index.type(kind.count)) if stop is None else stop,
            ):
                cgutils.do_boundscheck(self.context, builder, end, size, 0)
        place = builder.gep(array.data, [index], inbounds=True)
        return builder.bitcast(place, self.context.get_value_type(kind).as_pointer())

    def intrinsic(self, name: str, result: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, arguments)


def _compiled(
    typer: Callable[..., Any], emit: Callable[[_Call], Any]
) -> Callable[[Function], Function]:
    """`typer` gives the result's type from those of the arguments, and `emit` the LLVM code."""

    def register(function: Function) -> Function:
        type_callable(function)(lambda context: typer)
        lower_builtin(function, types.VarArg(types.Any))(lambda *call: emit(_Call(*call)))
        return function

    return register


def _common(*kinds: Any) -> _VectorType | None:
    return next((kind for kind in kinds if isinstance(kind, _VectorType)), None)


def _operate(floats: str, others: str, *call: Any) -> Any:
    this = _Call(*call)
    kind = _common(*this.kinds)
    assert kind is not None
    operands = this.vector(0, kind), this.vector(1, kind)
    if this.result == _TRUTHS != kind:
        compare = this.builder.fcmp_ordered if kind == _FLOATS else this.builder.icmp_signed
        return compare(floats, *operands)
    return getattr(this.builder, floats if kind == _FLOATS else others)(*operands)


def _add_operator(function: Any, floats: str, others: str = "") -> None:
    def typer(a: Any, b: Any) -> _VectorType | None:
        return _common(a, b) and (_common(a, b) if floats.isalpha() or others else _TRUTHS)

    type_callable(function)(lambda context: typer)
    for kinds in (
        (_VectorType, _VectorType),
        (_VectorType, types.Number),
        (types.Number, _VectorType),
    ):
        lower_builtin(function, *kinds)(functools.partial(_operate, floats, others))


_add_operator(operator.add, "fadd", "add")
_add_operator(operator.sub, "fsub", "sub")
_add_operator(operator.mul, "fmul", "mul")
_add_operator(operator.truediv, "fdiv")
_add_operator(operator.and_, "", "and_")
_add_operator(operator.or_, "", "or_")
_add_operator(operator.lshift, "", "shl")
_add_operator(operator.rshift, "", "lshr")
_add_operator(operator.lt, "<")
_add_operator(operator.gt, ">")
_add_operator(operator.eq, "==")


def _loaded(array: Any, index: Any) -> _VectorType | None:
    return _VectorType(array.dtype) if array.ndim == 1 and array.layout == "C" else None


@_compiled(_loaded, lambda call: call.builder.load(call.address(), align=1))
def load(array: np.ndarray, index: int) -> Vector:
    return array[index : index + (BYTES if array.dtype == np.uint8 else LANES)].copy()


def _emit_load_until(call: _Call) -> Any:
    builder, zeros = call.builder, ir.Constant(call.context.get_value_type(_FLOATS), None)
    stop = call.vector(2, _INTEGERS)
    lanes = builder.add(call.vector(1, _INTEGERS), ir.Constant(stop.type, list(range(LANES))))
    address = call.address(call.scalar(2, types.int64))
    arguments = address, _INDEX(8), builder.icmp_signed("<", lanes, stop), zeros
    return call.intrinsic(f"llvm.masked.load.v{LANES}f64.p0", zeros.type, *arguments)


@_compiled(lambda array, index, stop: _loaded(array, index), _emit_load_until)
def load_until(array: np.ndarray, index: int, stop: int) -> Vector:
    """Floats, with zeros from `stop` on, where the array is not read."""
    part = array[index : min(index + LANES, stop)]
    return np.concatenate([part, np.zeros(LANES - len(part))])


def _emit_store(call: _Call) -> Any:
    call.builder.store(call.vector(2, _VectorType(call.kinds[0].dtype)), call.address(), align=1)
    return call.context.get_dummy_value()


@_compiled(lambda array, index, vector: _loaded(array, index) and types.none, _emit_store)
def store(array: np.ndarray, index: int, vector: Vector) -> None:
    array[index : index + (BYTES if array.dtype == np.uint8 else LANES)] = vector


@_compiled(lambda value: _FLOATS, lambda call: call.vector(0, _FLOATS))
def filled(value: float) -> Vector:
    return np.full(LANES, value)


def _emit_where(call: _Call) -> Any:
    return call.builder.select(call.values[0], call.vector(1, _FLOATS), call.vector(2, _FLOATS))


@_compiled(lambda truths, a, b: _FLOATS, _emit_where)
def where(truths: Vector, a: Vector | float, b: Vector | float) -> Vector:
    return np.where(truths, a, b)


def _emit_extreme(relation: str, call: _Call) -> Any:
    a, b = call.vector(0, _FLOATS), call.vector(1, _FLOATS)
    return call.builder.select(call.builder.fcmp_ordered(relation, a, b), a, b)


@_compiled(lambda a, b: _FLOATS, functools.partial(_emit_extreme, "<"))
def lesser(a: Vector, b: Vector | float) -> Vector:
    return np.where(a < b, a, b)


@_compiled(lambda a, b: _FLOATS, functools.partial(_emit_extreme, ">"))
def greater(a: Vector, b: Vector | float) -> Vector:
    return np.where(a > b, a, b)


def _emit_total(call: _Call) -> Any:
    vector, count = call.values[0], LANES
    while count := count // 2:
        halves = (call.shuffle(vector, range(i, i + count)) for i in (0, count))
        vector = call.builder.fadd(*halves)
    return call.builder.extract_element(vector, _INDEX(0))


@_compiled(lambda vector: types.float64, _emit_total)
def total(vector: Vector) -> float:
    return vector.sum()


def _emit_cast(call: _Call) -> Any:
    return call.builder.bitcast(call.values[0], call.context.get_value_type(call.result))


@_compiled(lambda vector: _INTEGERS if vector == _FLOATS else _FLOATS, _emit_cast)
def reinterpret(vector: Vector) -> Vector:
    """The integers with the bits of these floats, or the other way round."""
    return vector.view(np.int64 if vector.dtype == np.float64 else np.float64)


def _packed(call: _Call, truths: Any) -> Any:
    number = call.builder.bitcast(truths, ir.IntType(truths.type.count))
    return call.builder.zext(number, ir.IntType(64))


@_compiled(lambda truths: types.int64, lambda call: _packed(call, call.values[0]))
def pack(truths: Vector) -> int:
    """The number whose bit i is truth i."""
    return int.from_bytes(np.packbits(truths, bitorder="little"), "little")


def _emit_unpack(call: _Call) -> Any:
    number = call.vector(0, _INTEGERS)
    bits = ir.Constant(number.type, [1 << i for i in range(LANES)])
    return call.builder.icmp_signed("==", call.builder.and_(number, bits), bits)


@_compiled(lambda byte: _TRUTHS, _emit_unpack)
def unpack(byte: int) -> Vector:
    return np.unpackbits(np.uint8(byte), bitorder="little") > 0


def _emit_without(call: _Call) -> Any:
    builder, (bits, others) = call.builder, call.values
    return builder.and_(bits, builder.xor(others, ir.Constant(bits.type, [255] * BYTES)))


@_compiled(lambda bits, others: _BITS, _emit_without)
def without(bits: Vector, others: Vector) -> Vector:
    return bits & ~others


def _emit_occupied(call: _Call) -> Any:
    bits = call.values[0]
    return _packed(call, call.builder.icmp_unsigned("!=", bits, ir.Constant(bits.type, None)))


@_compiled(lambda bits: types.int64, _emit_occupied)
def occupied(bits: Vector) -> int:
    """The number whose bit i says whether byte i has any bit set."""
    return pack(bits > 0)


def _emit_lowest_bit(call: _Call) -> Any:
    return call.builder.cttz(call.scalar(0, types.int64), cgutils.true_bit)


@_compiled(lambda number: types.int64, _emit_lowest_bit)
def lowest_bit(number: int | np.integer) -> int:
    """The place of the lowest bit that is set, of which there must be one."""
    return (int(number) & -int(number)).bit_length() - 1
