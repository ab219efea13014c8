"""Numba types for a vector of four floats or four 64-bit words, and their arithmetic.

LLVM's own vectorizer gives up on a loop as soon as it grows, and wants fast-math to sum. Explicit
vectors always vectorize, and round exactly as written: no lane's result depends on its neighbours.
A scalar operand is copied to every lane.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from mnlqr_cli.core.data.kernel.layout import WIDTH

Lanes = Any  # Floats or Words, inside compiled code
Pointer = Any  # consecutive Lanes or scalars, indexed like an array but without bounds

inlined = njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True, _nrt=False)


class LanesType(types.Type):
    """Numba's type of a vector with one scalar in each lane."""

    def __init__(self, scalar: Any) -> None:
        self.scalar = scalar
        super().__init__(name=f"Lanes({scalar})")


Floats, Words = LanesType(types.float64), LanesType(types.uint64)
_FLOATS, _WORDS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    """How LLVM holds such a vector."""

    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, _FLOATS if kind == Floats else _WORDS)


def _widen(context: Any, builder: Any, value: Any, source: Any, target: LanesType) -> Any:
    """Return the value as a vector. A scalar is copied to every lane."""
    if source == target:
        return value
    scalar = context.cast(builder, value, source, target.scalar)
    vector = ir.Constant(context.get_value_type(target), None)
    for lane in range(WIDTH):
        vector = builder.insert_element(vector, scalar, ir.IntType(32)(lane))
    return vector


def _operands(context: Any, builder: Any, signature: Any, values: Any, kind: LanesType) -> Any:
    pairs = zip(values, signature.args, strict=True)
    return [_widen(context, builder, value, source, kind) for value, source in pairs]


def _define(functions: tuple[Any, ...], on_floats: str | None, on_words: str | None) -> None:
    """Make each of `functions` the LLVM instruction named for the type of its operands."""
    instructions = {Floats: on_floats, Words: on_words}

    def typer(self: Any, operands: Any, keywords: Any) -> Any:
        kinds = {operand for operand in operands if isinstance(operand, LanesType)}
        kind = kinds.pop() if len(kinds) == 1 else None
        return kind(*map(types.unliteral, operands)) if kind and instructions[kind] else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = signature.return_type
        instruction = getattr(builder, str(instructions[kind]))
        return instruction(*_operands(context, builder, signature, values, kind))

    for function in functions:
        infer_global(function)(type("Template", (AbstractTemplate,), {"generic": typer}))
        for left, right in (
            (LanesType, LanesType),
            (LanesType, types.Number),
            (types.Number, LanesType),
        ):
            lower_builtin(function, left, right)(lower)


_define((operator.add, operator.iadd), "fadd", "add")
_define((operator.sub,), "fsub", "sub")
_define((operator.mul, operator.imul), "fmul", "mul")
_define((operator.truediv,), "fdiv", None)
_define((operator.xor,), None, "xor")
_define((operator.or_,), None, "or_")
_define((operator.and_,), None, "and_")
_define((operator.lshift,), None, "shl")
_define((operator.rshift,), None, "lshr")


def _on_floats(emit: Callable[..., Any], *operands: Any) -> Any:
    """Return the signature and the code of an intrinsic whose result is Floats."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature, values, Floats))

    return Floats(*operands), lower


def _llvm(name: str) -> Callable[..., Any]:
    """Return a function that emits a call of LLVM's intrinsic of that name."""

    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(values))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, values)

    return emit


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """Return the scalar in every lane."""
    return _on_floats(lambda builder, vector: vector, value)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a b + c, rounded once where the processor can."""
    return _on_floats(_llvm("fmuladd"), a, b, c)


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """Return the square root of each lane."""
    return _on_floats(_llvm("sqrt"), value)


@intrinsic
def is_less(_: Any, a: Any, b: Any) -> Any:
    """Return 1.0 where a < b, else 0.0."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        one = ir.Constant(_FLOATS, [1.0] * WIDTH)
        zero = ir.Constant(_FLOATS, None)
        return builder.select(builder.fcmp_ordered("<", a, b), one, zero)

    return _on_floats(emit, a, b)


def _reinterpret(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.bitcast(values[0], context.get_value_type(signature.return_type))


@intrinsic
def same_bits(_: Any, value: Any) -> Any:
    """Return the bits of Floats as Words, or those of Words as Floats."""
    return (Words if value == Floats else Floats)(value), _reinterpret


@intrinsic
def scalars(_: Any, pointer: Any) -> Any:
    """Return the same memory as scalars: lane l of element i is at i * WIDTH + l."""
    return types.CPointer(pointer.dtype.scalar)(pointer), _reinterpret


def _on_stack(kind: LanesType, size: Any) -> Any:
    """Return the signature and the code of an intrinsic that reserves vectors on the stack."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.goto_entry_block():
            array = builder.alloca(ir.ArrayType(context.get_value_type(kind), size.literal_value))
        return builder.bitcast(array, context.get_value_type(signature.return_type))

    return (types.CPointer(kind)(size), lower) if isinstance(size, types.IntegerLiteral) else None


@intrinsic(prefer_literal=True)
def local_floats(_: Any, size: Any) -> Any:
    """Return room for Floats on the stack.

    LLVM keeps them in registers when the loops over them unroll.
    """
    return _on_stack(Floats, size)


@intrinsic(prefer_literal=True)
def local_words(_: Any, size: Any) -> Any:
    """Return room for Words on the stack."""
    return _on_stack(Words, size)


@intrinsic
def floats_in(_: Any, pointer: Any) -> Any:
    """Return the same float64s as Floats. Their address must be a multiple of a vector's size."""
    return types.CPointer(Floats)(pointer), _reinterpret


@infer_global(operator.add)
class _PointerPlusInteger(AbstractTemplate):
    """The typing rule that lets a kernel add an integer to a pointer."""

    def generic(self, operands: Any, keywords: Any) -> Any:
        pointer, offset = operands
        if isinstance(pointer, types.CPointer) and isinstance(offset, types.Integer):
            return pointer(pointer, types.intp)
        return None


@lower_builtin(operator.add, types.CPointer, types.intp)
def _offset(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(values[0], [values[1]], inbounds=True)


@intrinsic
def take_ticket(_: Any, counter: Any) -> Any:
    """Add one to counter[0] atomically, and return what it was."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.atomic_rmw("add", values[0], ir.IntType(64)(1), "monotonic")

    return types.int64(counter), lower
