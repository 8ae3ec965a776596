"""Compiling a stage with llvmlite, Numba's back end, and loading it.

Machine code stays in memory for as long as something holds its `Native` or its `Address`, and is then freed.
"""

import threading
import weakref
from collections import Counter
from dataclasses import dataclass
from functools import cache as memoized

import numpy as np
from llvmlite import binding as llvm
from numpy.typing import NDArray

from mcfilter.compiler import cache, codegen
from mcfilter.compiler.ordering import Section, Work, fingerprint, in_order, lane_work, listing, longest_chain
from mcfilter.compiler.slots import WIDTH
from mcfilter.compiler.stage import Stage
from mcfilter.compiler.workspace import Workspace
from mcfilter.trace.graph import Level
from mcfilter.trace.opcodes import Op

MAX_COPIES = 4  # lane buffers are padded to a multiple of this many groups
_SHORT_STEP = 400
_SHORT_CHAIN = 20  # the processor hides this much waiting by itself
_FEW_CARRIED = 4
_lock = threading.Lock()
_is_optimizing = True


class Address(int):
    """The entry point of loaded code. It owns that code, so a table of calls that keeps the address keeps it valid."""

    engine: llvm.ExecutionEngine


@dataclass(frozen=True)
class Native:
    """A loaded stage."""

    address: Address
    fingerprint: str
    work: Work
    fixed_workspace: int
    workspace_per_lane: int
    lanes_at_once: int

    def workspace_size(self, lanes: int) -> int:
        return self.fixed_workspace + self.workspace_per_lane * padded(lanes)

    def new_workspace(self, lanes: int) -> NDArray[np.float64]:
        return aligned_zeros(self.workspace_size(lanes))


_loaded: weakref.WeakValueDictionary[str, Native] = weakref.WeakValueDictionary()


def stop_optimizing() -> None:
    """For a process that compiles thousands of stages and runs each for a moment.

    LLVM then takes a fifth of the time or less. The code gives the same bits, slowly, and is not kept on disk.
    """
    global _is_optimizing
    _is_optimizing = False


def padded(lanes: int) -> int:
    return -(-lanes // (MAX_COPIES * WIDTH)) * MAX_COPIES * WIDTH


def aligned_zeros(size: int) -> NDArray[np.float64]:
    """Aligned to 64 bytes, so that no vector straddles two cache lines."""
    memory = np.zeros(size + 2 * WIDTH)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + size + 1][:size]


def compile_stage(stage: Stage) -> Native:
    sections = in_order(stage)
    key = fingerprint(stage, sections)
    # The lowering holds NumPy arrays of nodes, and each node holds the trace. The garbage collector cannot see into
    # such arrays, so it would never free the cycle that a strong reference closes here.
    stage.trace.lowering = weakref.proxy(stage.lowering)
    with _lock:
        native = _loaded.get(key)
        if native is None:
            native = _loaded[key] = _load(stage, sections, key)
        return native


def _load(stage: Stage, sections: list[Section], key: str) -> Native:
    """From the cache on disk, where it is first put if it is not there."""
    workspace = Workspace(sections)
    lanes = _lanes_at_once(stage, sections)
    objects = cache.fetch(key)
    if objects is None:
        texts = codegen.modules(stage.buffers, sections, workspace, lanes)
        if _is_optimizing:
            objects = [_machine().emit_object(_optimized(text, lanes)) for text in texts]
            cache.keep(key, objects)
        else:
            objects = [_machine(level=0).emit_object(_parsed(text)) for text in texts]
    engine = _link(objects)
    address = Address(engine.get_function_address(codegen.ENTRY))
    address.engine = engine
    shared = workspace.slots_per_group * lanes if workspace.is_shared else 0
    return Native(
        address=address,
        fingerprint=key,
        work=lane_work(sections),
        fixed_workspace=workspace.fixed_size + shared,
        workspace_per_lane=0 if workspace.is_shared else workspace.slots_per_group,
        lanes_at_once=lanes,
    )


PASSES = ("arrays", "scalars", "llvm", "assembly")


def printed(stage: Stage, after: str) -> str:
    """The stage as text, after one of PASSES."""
    sections = in_order(stage)
    if after in PASSES[:2]:
        return "\n".join(stage.lowering.listing() if after == "arrays" else listing(sections))
    texts = codegen.modules(stage.buffers, sections, Workspace(sections), _lanes_at_once(stage, sections))
    with _lock:
        return "\n".join(texts if after == "llvm" else (_machine().emit_assembly(_parsed(text)) for text in texts))


def _lanes_at_once(stage: Stage, sections: list[Section]) -> int:
    """A short step waits on its own results, so it takes more lanes. A long one runs out of registers, so fewer."""
    if stage.width == 1:
        return 1
    nodes = [node for section in sections if section.level == Level.LANE for piece in section.pieces for node in piece]
    ops, features = {node.op for node in nodes}, cache.processor()[1]
    needs_whole_groups = bool(ops & {Op.GATHER_SUM, Op.GATHER_MAX, Op.TALLY})
    if ops & {Op.COUNTER, Op.LOAD, Op.PUT}:
        carried = Counter(node.scope for node in nodes if node.op is Op.CARRIED)
        is_crowded = max(carried.values(), default=0) > _FEW_CARRIED or len(nodes) > 2 * _SHORT_STEP
        return WIDTH // 2 if is_crowded and not needs_whole_groups and "+avx512f" not in features else WIDTH
    is_short = lane_work(sections).operations < _SHORT_STEP
    if "+avx512f" in features:
        return MAX_COPIES * WIDTH if is_short else WIDTH
    if is_short and longest_chain(sections) > _SHORT_CHAIN:
        return 2 * WIDTH if "+avx2" in features and lane_work(sections).operations < _SHORT_STEP / 2 else WIDTH
    return WIDTH if needs_whole_groups else WIDTH // 2


def _new_machine(level: int = 2) -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.initialize_native_asmparser()
    name, features = cache.processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=level, jit=True)


_machine = memoized(_new_machine)


def _parsed(text: str) -> llvm.ModuleRef:
    module = llvm.parse_assembly(text, context=llvm.create_context())
    module.triple = llvm.get_process_triple()
    module.data_layout = str(_machine().target_data)
    return module


def _optimized(text: str, lanes: int) -> llvm.ModuleRef:
    """A single lane has no neighbours, so LLVM joins neighbouring entries of its arrays into vectors instead."""
    module = _parsed(text)
    if lanes == 1 and " phi " in text:
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.slp_vectorization, options.loop_unrolling = True, False
        builder = llvm.create_pass_builder(_machine(), options)
        passes = builder.getModulePassManager()
        passes.run(module, builder)
        # llvmlite's own `close` finds an empty `_dispose` in another base class, and would leak the whole pipeline.
        llvm.NewPassManager._dispose(passes)
        passes.detach()
    return module


def _link(objects: list[bytes]) -> llvm.ExecutionEngine:
    # An engine must be made with a module. If it kept that, the garbage collector could free the module's context
    # before the engine, which would then free the module a second time.
    with _parsed("") as empty:
        engine = llvm.create_mcjit_compiler(empty, _new_machine())
        engine.remove_module(empty)
    for code in objects:
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine
