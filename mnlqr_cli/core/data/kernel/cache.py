"""Compile a kernel once, keep its machine code in the user's cache, and load it from there.

A kernel is a plain C function that needs nothing from Numba to run. So the cache holds object
files, which llvmlite loads in a tenth of the time that importing Numba takes. Numba's own cache
would also miss changes to the inlined helpers, and is not safe among processes.
"""

import contextlib
import ctypes
import hashlib
import logging
import os
import stat
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from mnlqr_cli.core.data.kernel.layout import Shape
from mnlqr_cli.errors import MnlqrError
from mnlqr_cli.support.files.atomic import replacing

log = logging.getLogger(__name__)

_SYMBOL = "mnlqr_kernel"
_owners: list[Any] = []  # of the memory of the loaded kernels
_loading = threading.Lock()


def load_kernel(shape: Shape | None, signature: tuple[str, ...]) -> Callable[..., int]:
    """Return the compiled kernel of that shape, or `random.draw` if the shape is None.

    Its arguments are each an `int`, a `float`, `ints` or `floats`.
    """
    with _loading:
        return _load_kernel(shape, signature)


@cache
def _load_kernel(shape: Shape | None, signature: tuple[str, ...]) -> Callable[..., int]:
    """Return the kernel from the cache. If it is not there, compile it and store it."""
    folder = cache_folder()
    path = folder / f"{_fingerprint(shape)}.kernel" if folder else None
    address = _link(_read(path)) if path else None
    if address is None:
        _announce()
        # In a thread of its own, where Ctrl-C cannot get lost in one of LLVM's callbacks.
        compiled, code = ThreadPoolExecutor(1).submit(_compile, shape, signature).result()
        address = _link(code)
        if address is None:
            _owners.append(compiled)
            address = compiled.address
        elif path and code:
            with contextlib.suppress(OSError), replacing(path) as file:
                file.write(hashlib.sha256(code).digest() + code)
    scalars: dict[str, Any] = {"int": ctypes.c_int64, "float": ctypes.c_double}
    types = [scalars.get(kind, ctypes.c_void_p) for kind in signature]
    return ctypes.CFUNCTYPE(ctypes.c_int64, *types)(address)


@cache
def _announce() -> None:
    """Tell the user that a kernel is being compiled, once in a process."""
    log.info("Compiling the simulator for this kind of run. This happens once.")


def _link(code: bytes | None) -> int | None:
    """Return the kernel's address, if the C library has every symbol that the object needs.

    Unlike LLVM's older engine, which leaves a missing symbol null, this one refuses the object.
    """
    if code is None:
        return None
    try:
        engine = llvm.create_lljit_compiler(_machine(), suppress_errors=True)
        builder = llvm.JITLibraryBuilder().add_object_img(code).add_current_process()
        library = builder.export_symbol(_SYMBOL).link(engine, "kernel")
    except RuntimeError:
        return None
    _owners.append((engine, library))
    return int(library[_SYMBOL]) or None


def cache_folder() -> Path | None:
    """Return $MNLQR_CACHE_DIR, or else the user's cache, or else a private temporary folder."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    with contextlib.suppress(OSError):
        folder = Path(os.environ.get("MNLQR_CACHE_DIR") or Path(home) / "mnlqr")
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    with contextlib.suppress(OSError, AttributeError):
        folder = Path(tempfile.gettempdir()) / f"mnlqr-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()  # Code is run from here, so nobody else may write to it.
        if status.st_uid == os.getuid() and status.st_mode == stat.S_IFDIR | 0o700:
            return folder
    return None


def _read(path: Path) -> bytes | None:
    """Return a cached object file, or None if it is missing or its checksum is wrong."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    return stored[32:] if hashlib.sha256(stored[32:]).digest() == stored[:32] else None


def _fingerprint(shape: Shape | None) -> str:
    """Return the name of a kernel in the cache. It covers all that the machine code depends on."""
    digest = hashlib.sha256(repr((shape, llvmlite.__version__, _processor())).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:32]


@cache
def _processor() -> tuple[str, str, str]:
    """Return LLVM's names for this platform, its processor and that processor's features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = ""
    with contextlib.suppress(RuntimeError):  # not known on every platform
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _machine() -> Any:
    triple, cpu, features = _processor()
    target = llvm.Target.from_triple(triple)
    reloc = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(
        cpu, features, opt=3, reloc=reloc, codemodel="jitdefault", jit=True
    )


def _compile(shape: Shape | None, signature: tuple[str, ...]) -> tuple[Any, bytes | None]:
    """Return Numba's own function, and a faster one as an object file if LLVM can make that."""
    from numba import cfunc, config, types

    if config.DISABLE_JIT:
        raise MnlqrError("the simulator must be compiled, but NUMBA_DISABLE_JIT is set: unset it")
    from mnlqr_cli.core.data.kernel import random, rollouts

    kinds = {"int": types.int64, "float": types.float64}
    kinds |= {f"{name}s": types.CPointer(kind) for name, kind in kinds.items()}
    arguments = [kinds[kind] for kind in signature]
    options = {"error_model": "numpy", "forceinline": True, "_nrt": False}
    compiled = cfunc(types.int64(*arguments), **options)(
        rollouts.build(shape) if shape else random.draw
    )
    try:
        return compiled, _object_code(compiled)
    except RuntimeError:
        return compiled, None


def _object_code(compiled: Any) -> bytes:
    """Return the object file of a function that Numba has compiled, optimized once more."""
    # Numba optimizes each helper before its sizes are known, and marks its loops as finished.
    # With the marks gone and the helpers inlined, a second round unrolls them in full.
    module = llvm.parse_assembly(compiled.inspect_llvm().replace("llvm.loop.unroll.", "ignored."))
    module.get_function(compiled.native_name).name = _SYMBOL
    machine = _machine()
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))
