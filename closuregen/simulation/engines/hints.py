"""Hints to the compiler and the processor for the innermost loops. They bear on speed alone, never on a result."""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from closuregen.simulation.engines.structs import Vector, entry_address


@intrinsic
def prefetch(_typing: Any, array: Any, _row: Any) -> Any:
    """Start to bring an entry of a vector, or a row of an array, into the processor's cache, and do not wait for it."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        form = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], form)
        if isinstance(array, Vector):
            address = builder.bitcast(entry_address(context, builder, signature.args, arguments), pointer)
        else:
            held = context.make_array(array)(context, builder, arguments[0])
            offset = builder.mul(arguments[1], builder.extract_value(held.strides, 0))
            address = builder.gep(builder.bitcast(held.data, pointer), [offset])
        builder.call(function, [address, flag(0), flag(3), flag(1)])  # data, to read

    return numba.void(array, numba.intp), build


@intrinsic
def rarely(_typing: Any, _condition: Any) -> Any:
    """The condition, marked as seldom true."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        bit = ir.IntType(1)
        function = builder.module.declare_intrinsic("llvm.expect", [bit], ir.FunctionType(bit, [bit, bit]))
        return builder.call(function, [arguments[0], bit(0)])

    return numba.boolean(numba.boolean), build


@intrinsic
def never_inline(_typing: Any) -> Any:
    """Keep the function that calls this apart from its own callers, so that its loop has the registers to itself."""

    def build(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> None:
        builder.function.attributes.add("noinline")

    return numba.void(), build
