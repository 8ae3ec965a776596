"""The few machine operations that the Numba loops need and Python cannot spell."""

from typing import Any

from llvmlite import ir
from numba import extending, types

_WORD = ir.IntType(64)
intrinsic: Any = extending.intrinsic  # its type hints count the typing context as an argument


def _pointer_to(element: Any) -> Any:
    @intrinsic
    def at(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

        return types.CPointer(element)(types.int64), generate

    return at


floats_at = _pointer_to(types.float64)
words_at = _pointer_to(types.uint64)
integers_at = _pointer_to(types.int64)


@intrinsic
def call_stage(
    _: Any, code: Any, clock: Any, constants: Any, state: Any, source: Any, target: Any, work: Any, lanes: Any
) -> Any:
    """Call the compiled stage at the address `code`."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        stage = ir.FunctionType(ir.VoidType(), [_WORD] * 7)
        builder.call(builder.inttoptr(args[0], stage.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.void(*[types.int64] * 8), generate


@intrinsic
def cycles(_: Any) -> Any:
    """The processor's tick counter."""

    def generate(_context: Any, builder: Any, _signature: Any, _args: Any) -> Any:
        counter = builder.module.declare_intrinsic("llvm.readcyclecounter", fnty=ir.FunctionType(_WORD, []))
        return builder.call(counter, [])

    return types.int64(), generate
