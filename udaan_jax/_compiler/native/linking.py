"""From LLVM's text to the addresses of native functions, cached by content."""

import contextlib
import functools
import hashlib
import re
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
from llvmlite import binding as llvm

from udaan_jax._core.atomic import replacing

_DIGEST = 32  # bytes
_libraries: dict[str, Any] = {}  # kept for good, since a compiled JAX program may call any
_lock = threading.Lock()


@functools.cache
def _host() -> tuple[str, str, str]:
    """Return the triple, the processor and its features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return (
        llvm.get_process_triple(),
        llvm.get_host_cpu_name(),
        llvm.get_host_cpu_features().flatten(),
    )


def register_bytes() -> int:
    """Return the width of this processor's vector registers."""
    features = _host()[2].split(",")
    return 64 if "+avx512dq" in features else 32 if "+avx" in features else 16


def object_code(text: str, triple: str, cpu: str = "", features: str = "") -> bytes:
    """Compile a module. The text is as good as LLVM's passes would make it, so none are run."""
    target = llvm.Target.from_triple(triple)
    machine = target.create_target_machine(cpu, features, opt=1, reloc="pic", codemodel="small")
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = triple, str(machine.target_data)
    return machine.emit_object(module)


def linked(text: str) -> tuple[str, dict[str, int]]:
    """Return a digest of a module, and the addresses of its public functions and variables."""
    digest = hashlib.sha256(repr((llvm.llvm_version_info, _host(), text)).encode()).hexdigest()
    names = re.findall(r"^(?:define (?!private)[^@]*@|@(?=\w+ = global))(\w+)", text, re.M)
    with _lock:
        if names and digest not in _libraries:
            builder = llvm.JITLibraryBuilder().add_object_img(_compiled(text, digest))
            for name in names:
                builder.export_symbol(name)
            _libraries[digest] = builder.add_current_process().link(_linker(), digest)
    return digest, {name: _libraries[digest][name] for name in names}


@contextlib.contextmanager
def meanwhile(texts: list[str]) -> Iterator[None]:
    """Compile modules on another thread, as LLVM leaves Python free. `linked` raises any error."""
    with ThreadPoolExecutor(1) as pool:
        for text in texts:
            pool.submit(linked, text)
        yield


@functools.cache
def _linker() -> Any:
    return llvm.create_lljit_compiler(suppress_errors=True)


def _compiled(text: str, digest: str) -> bytes:
    """Return the object code, which is also kept wherever JAX keeps its own compiled programs."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    if not folder or "://" in folder or not jax.config.values["jax_enable_compilation_cache"]:
        return object_code(text, *_host())
    file = Path(folder) / f"native-{digest}-cache"
    with contextlib.suppress(OSError):
        stored = file.read_bytes()
        if stored[:_DIGEST] == _seal(digest, stored[_DIGEST:]):  # a damaged one is made anew
            return stored[_DIGEST:]
    code = object_code(text, *_host())
    with contextlib.suppress(OSError), replacing(file) as scratch:
        scratch.write_bytes(_seal(digest, code) + code)
    return code


def _seal(digest: str, code: bytes) -> bytes:
    return hashlib.sha256(digest.encode() + code).digest()
