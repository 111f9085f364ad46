"""Telling LLVM to work on several vectors of a loop at once.

A polynomial is one long chain of dependent operations, and a processor cannot see far enough ahead to start the next
vector's chain while it waits for this one. LLVM interleaves only short loops unasked, and numba cannot ask.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from pricing_core.numerics.intrinsics import intrinsic


def _hints(module: Any, vectors: int) -> Any:
    """LLVM's hints for a loop, which are a node that starts with itself."""
    count = module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(vectors)])
    node = ir.MDValue(module, [], str(len(module.metadata)))
    node.operands = (node, count, module.add_metadata(["llvm.loop.unroll.disable"]))
    return node


@intrinsic
def _interleaved(_: Any, count: Any, vectors: Any) -> Any:
    if not isinstance(vectors, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # The hints go on the loop's jump back, which numba has yet to write: the next to a finished block.
        def branch(target: Any) -> Any:
            jump = ir.IRBuilder.branch(builder, target)
            if target.is_terminated:
                jump.set_metadata("llvm.loop", _hints(builder.module, vectors.literal_value))
                del builder.branch
            return jump

        builder.branch = branch
        return context.get_function(range, signature.return_type(types.int64))(builder, args[:1])

    return types.range_state64_type(types.int64, vectors), generate


# `range(count)` for an innermost loop, of which a constant number of vectors go side by side. It changes no result.
interleaved: Callable[[int, int], range] = _interleaved
