"""LLVM's intermediate code to machine code for this processor."""

import functools
import weakref

import llvmlite.binding as llvm


@functools.cache
def _host() -> tuple[llvm.Target, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = llvm.get_host_cpu_features().flatten()
    return llvm.Target.from_triple(llvm.get_process_triple()), llvm.get_host_cpu_name(), features


def vector_width() -> int:
    """The floats in the widest vector of this processor."""
    features = _host()[2].split(",")
    return 8 if "+avx512f" in features else 4 if "+avx2" in features else 2


class MachineCode:
    """A compiled function, valid at `address` for as long as this object lives.

    `effort` runs from 0, the quickest to compile, to 3, the quickest to run. The code does
    `without` these features of the processor, such as `avx512f`.
    """

    def __init__(self, source: str, effort: int, without: tuple[str, ...] = ()) -> None:
        target, cpu, features = _host()
        features += "".join(f",-{name}" for name in without if f"+{name}" in features.split(","))
        machine = target.create_target_machine(cpu, features, opt=effort, jit=True)
        # A context of its own is freed with the code; the global one only grows.
        module = llvm.parse_assembly(source, context := llvm.create_context())
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        if effort > 1:
            passes = llvm.create_pass_builder(machine, llvm.PipelineTuningOptions(effort))
            passes.getModulePassManager().run(module, passes)
        engine = llvm.create_mcjit_compiler(module, machine)
        weakref.finalize(self, _free, engine, context).atexit = False
        engine.finalize_object()
        self.address: int = engine.get_function_address("entry")


def _free(engine: llvm.ExecutionEngine, context: llvm.ContextRef) -> None:
    """In this order, which the garbage collector does not keep within a cycle."""
    engine.close()
    context.close()
