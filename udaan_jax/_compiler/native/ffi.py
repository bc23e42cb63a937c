"""The handler that XLA calls, through the C interface of its `xla/ffi/api/c_api.h`.

It shares the work with XLA's own threads, and answers with a future, so that no thread waits.
"""

import ctypes
import functools
import re
import sys
import threading
from pathlib import Path

import jax

from udaan_jax._compiler.graph import Unsupported
from udaan_jax._compiler.native import driver, linking
from udaan_jax._compiler.native.code import Code, Module
from udaan_jax._compiler.native.driver import API, FINISHED, FUTURE, Job
from udaan_jax._compiler.native.plan import FIELDS, Plan
from udaan_jax._compiler.native.words import Number, Word, call, define

TARGET = "udaan_jax_loop"
# The first fields of the structures that are used, after `struct_size` and `extension_start`.
_STRUCTURES = {
    "CallFrame": "api ctx stage args rets attrs future",
    "Args": "size types args",
    "Rets": "size types rets",
    "Attrs": "size types names attrs",
    "Buffer": "dtype data",
    "Api_Version": "major_version minor_version",
    "Api": "api_version internal_api",
    "Error_Create_Args": "message errc",
    "Error_Destroy_Args": "error",
    "ThreadPool_Schedule_Args": "ctx task data",
    "Future_Create_Args": "future",
    "Future_SetAvailable_Args": "future",
}
_NESTED = "Args", "Rets", "Attrs", "Api_Version"  # their lengths move the fields of others
_FRAME_API, _CONTEXT, _OPERANDS, _RESULTS, _ATTRIBUTES, _FRAME_FUTURE = 2, 3, 7, 12, 20, 21  # words
_DATA, _FIRST_FUNCTION, _METADATA_QUERY, _NOT_FOUND = 3, 6, 1, 5
_LOST = b"This program calls a native loop of another process. Use jax.export to move it.\0"

_plans: dict[int, Plan] = {}
_lock = threading.Lock()


def register(plan: Plan) -> None:
    """Let the handler find a plan by its key."""
    with _lock:
        newest = ctypes.c_int64.from_address(_installed())
        if plan.key not in _plans:
            _plans[int(plan.key)] = plan
            plan.words[FIELDS.index("previous")], newest.value = (
                newest.value,
                plan.words.ctypes.data,
            )


@functools.cache
def _installed() -> int:
    """Give XLA the handler, and return where the address of the newest plan is kept."""
    _, addresses = linking.linked(text())
    handler = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)(addresses["handle"])
    jax.ffi.register_ffi_target(TARGET, jax.ffi.pycapsule(handler), platform="cpu")
    return addresses["newest"]


def read_header(header: str) -> tuple[int, int, list[str]]:
    """Return the interface's version and its functions, if its layout is what the handler takes."""
    header = re.sub(r"//.*", "", header)
    for name, expected in _STRUCTURES.items():
        body = re.search(rf"struct XLA_FFI_{name} \{{(.*?)\}}", header, re.S)
        fields = re.findall(r"(\w+);", body[1]) if body else []
        wanted = ["struct_size", "extension_start", *expected.split()]
        if (fields if name in _NESTED else fields[: len(wanted)]) != wanted:
            raise Unsupported(f"XLA's foreign function interface has changed its XLA_FFI_{name}")
    version = re.findall(r"#define XLA_FFI_API_M(?:AJ|IN)OR (\d+)", header)
    if len(version) != 2 or version[0] != "0" or sys.maxsize < 2**62 or sys.byteorder != "little":
        raise Unsupported("XLA's foreign function interface is of an unknown version or platform")
    return int(version[0]), int(version[1]), re.findall(r"STRUCT_FIELD\(XLA_FFI_(\w+)\);", header)


def text() -> str:
    """Return the module of the handler and the driver."""
    header = Path(jax.ffi.include_dir()) / "xla" / "ffi" / "api" / "c_api.h"
    major, minor, functions = read_header(header.read_text("utf-8"))

    def ask(api: Word, function: str, *fields: Number) -> tuple[Word, Word]:
        """Call XLA with a structure of these fields. Return its error, and the structure."""
        code, name, words = api.code, api.code.name(), 2 + len(fields)
        code.prologue.append(f"%{name} = alloca i64, i64 {words}")
        structure = Word(code, code.value(f"ptrtoint ptr %{name} to i64"))
        for k, field in enumerate((8 * words, 0, *fields)):
            structure[k] = field
        return api[_FIRST_FUNCTION + functions.index(function)](structure), structure

    def task(workspace: Word) -> None:
        job, code = Job(workspace), workspace.code
        call(code, "@work", workspace)
        others = job.workers - 1  # read first: once all have finished, XLA may free the workspace
        with code.when(workspace.fetch_add(FINISHED, 1).equals(others)):
            call(code, "@conclude", workspace)
            with code.when(others > 0):
                ask(workspace[API], "Future_SetAvailable", workspace[FUTURE])

    def describe(frame: Word) -> None:
        code, extension = frame.code, frame[1]
        with (
            code.when(extension.differs(0)),
            code.when((extension[1] & 0xFFFFFFFF).equals(_METADATA_QUERY)),
        ):
            metadata = extension[3]
            metadata[1], metadata[2], metadata[3] = 24, 0, major | minor << 32
            (metadata + 32).write("i32", 0)
            _leave(code, 0)

    def find_plan(frame: Word) -> Word:
        code, key = frame.code, frame[_ATTRIBUTES][0][1][0]
        link = ["i64", code.value("load atomic i64, ptr @newest acquire, align 8")]
        with code.repeat(2**62, [link]) as search:
            plan = Word(code, link[1])
            with code.when(plan.equals(0)):
                message = Word(code, code.value(f"ptrtoint ptr {code.module.data(_LOST)} to i64"))
                _leave(code, ask(frame[_FRAME_API], "Error_Create", message, _NOT_FOUND)[0])
            search.go_on_if(plan[FIELDS.index("key")].differs(key))
            link[1] = plan[FIELDS.index("previous")].name
        return plan

    def handle(frame: Word) -> None:
        describe(frame)
        code, api, plan = frame.code, frame[_FRAME_API], find_plan(frame)
        operands, results = frame[_OPERANDS], frame[_RESULTS] - 1
        workspace = frame[_RESULTS + 2][results][_DATA] + 63 & -64  # it is the last result
        for k, word in enumerate((plan, api, 0, 0, 0, 0)):
            workspace[k] = word
        job = Job(workspace)
        with operands.times() as k:
            job.addresses[k] = frame[_OPERANDS + 2][k][_DATA]
        with results.times() as k:
            job.addresses[operands + k] = frame[_RESULTS + 2][k][_DATA]
        call(code, "@prepare", workspace)
        with code.when(job.workers > 1):
            workspace[FUTURE] = frame[_FRAME_FUTURE] = ask(api, "Future_Create", 0)[1][2]
        with (job.workers - 1).times():
            function = Word(code, code.value("ptrtoint ptr @task to i64"))
            error, _ = ask(api, "ThreadPool_Schedule", frame[_CONTEXT], function, workspace)
            with code.when(error.differs(0)):  # there is no pool
                ask(api, "Error_Destroy", error)
                call(code, "@task", workspace)
        call(code, "@task", workspace)

    module = Module()
    module.parts.append("@newest = global i64 0, align 8")
    driver.add_to(module)
    define(Code(module), "@task", task)
    define(Code(module), "@handle", handle, public=True)
    return module.text()


def _leave(code: Code, result: Number) -> None:
    code.do(f"ret i64 {result}")
    code.start(code.name())
