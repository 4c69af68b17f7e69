"""The machine as code for this processor."""

import ctypes
import threading
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from verifad.compiler.cache import cached
from verifad.compiler.instructions import Segment

_lock = threading.Lock()  # LLVM's global context is not safe for threads
_engines: list[Any] = []
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5, *[ctypes.c_int64] * 4)


def processor() -> tuple[str, str]:
    """Its name and features, as LLVM spells them."""
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system
        return "generic", ""


@cache
def machine(limbs: int, by_rows: bool = False) -> Callable[..., None]:
    def build(fused: bool) -> Any:
        from verifad.compiler import machine

        return machine.module(limbs, fused, by_rows)

    engine = _load(f"machine of {limbs} limbs{' by rows' * by_rows}", build)
    run: Any = _SIGNATURE(engine.get_function_address("run"))
    run.engine = engine  # the code lives as long as its engine
    return run


@cache
def function(name: str, limbs: int) -> int:
    """The address of an instruction that is compiled on demand."""

    def build(fused: bool) -> Any:
        from verifad.compiler import machine

        return machine.function_module(name, limbs, fused)

    return compiled(f"{name} of {limbs} limbs", build)


def compiled(what: str, build: Callable[[bool], Any]) -> int:
    """The address of the function `run` in a module that is never unloaded."""
    engine = _load(what, build)
    _engines.append(engine)  # The code lives as long as its engine.
    return engine.get_function_address("run")


def prepare(limbs: int) -> None:
    """Leave the machine in the cache, for other processes."""
    machine(limbs)


@lru_cache(maxsize=64)
def fused(segments: tuple[Segment, ...]) -> Any:
    """An array with the address of each segment's function."""

    def build(fused: bool) -> Any:
        from verifad.compiler import fusion

        return fusion.module(segments, fused)

    engine, count = _load(repr(segments), build), len(segments)
    addresses: Any = (ctypes.c_void_p * count)(
        *(engine.get_function_address(f"segment{number}") for number in range(count))
    )
    addresses.engine = engine
    return addresses


def _load(what: str, build: Callable[[bool], Any]) -> Any:
    """`build` makes the LLVM module, given whether there is a fused multiply-add."""
    with _lock:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        name, features = processor()
        target = llvm.Target.from_default_triple().create_target_machine(
            name, features, opt=2, codemodel="jitdefault", jit=True
        )
        has_fma = "+fma" in features.split(",") or not target.triple.startswith(("x86", "i686"))
        identity = f"{what} for {target.triple} {name} {features} by {llvmlite.__version__}"
        code = cached(identity, lambda: _compile(build(has_fma), target))
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target)
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return engine


def _compile(source: Any, target: Any) -> bytes:
    module = llvm.parse_assembly(str(source))
    module.triple, module.data_layout = target.triple, str(target.target_data)
    return target.emit_object(module)
