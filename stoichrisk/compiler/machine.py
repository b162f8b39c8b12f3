"""Compiles a program for this processor and makes its functions callable."""

import ctypes
import hashlib
import os
import threading
import time
from functools import cache as remembered

import llvmlite
import llvmlite.binding as llvm
import numpy as np
from numpy.typing import NDArray

from stoichrisk.compiler import cache
from stoichrisk.compiler.program import INLINE_PROBES, Program

_LOCK = threading.Lock()  # LLVM's global context is not thread-safe
_THREAD = threading.local()


def compile_seconds() -> float:
    """The time that this thread has spent compiling. Code from the cache adds nothing."""
    return getattr(_THREAD, "seconds", 0.0)


@remembered
def processor() -> tuple[str, str]:
    """LLVM's name and feature list for the target: this machine, or ``STOICHRISK_CPU``."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if chosen := os.environ.get("STOICHRISK_CPU"):
        return chosen, ""
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def has_avx512() -> bool:
    return "+avx512f" in processor()[1]


def _target() -> llvm.TargetMachine:
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=2, jit=True)


def object_code(text: str, target: llvm.TargetMachine) -> bytes:
    """The object file for the text of a program."""
    if "windows" in target.triple:  # which probes its stack anyway, and would call this name
        text = text.replace(INLINE_PROBES, "")
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = target.triple, str(target.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=1)
    options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
    builder = llvm.create_pass_builder(target, options)
    builder.getModulePassManager().run(module, builder)
    return target.emit_object(module)


class Library:
    """The compiled functions of a program. Calls release the interpreter lock."""

    def __init__(self, program: Program) -> None:
        text = program.text()
        with _LOCK:
            identity = (text, processor(), llvm.get_process_triple(), llvmlite.__version__)
            key = hashlib.sha256(repr(identity).encode()).hexdigest()
            target = _target()
            code = cache.read(key)
            if code is None:
                began = time.perf_counter()
                code = object_code(text, target)
                _THREAD.seconds = compile_seconds() + time.perf_counter() - began
                cache.write(key, code)
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target)
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
            self.functions = {
                name: ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arrays)(
                    self._engine.get_function_address(name)
                )
                for name, arrays in program.functions.items()
            }

    def call(self, name: str, *arrays: NDArray[np.floating]) -> None:
        """Run a function on contiguous float64 arrays.

        In a tight loop, pass addresses (``array.ctypes.data``) to ``functions[name]`` instead.
        """
        if not all(array.dtype == np.float64 and array.flags.c_contiguous for array in arrays):
            raise TypeError("compiled functions take contiguous float64 arrays")
        self.functions[name](*(array.ctypes.data for array in arrays))
