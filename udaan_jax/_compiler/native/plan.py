"""The numbers that tell the driver what to do: a program's routines, and the sizes of one launch.

They are data, so a new number of flights or of steps compiles nothing.
"""

import hashlib
import math
import os
from typing import NamedTuple

import numpy as np

from udaan_jax._compiler.launch import Launch
from udaan_jax._compiler.native import linking
from udaan_jax._compiler.native.program import ROUTINES, Program, Slot
from udaan_jax._compiler.tracing import marked

HEADER_BYTES = 64  # of a workspace, for the driver's own counters
_TAPE_BYTES = 4 * 2**20  # past this, an adjoint flies each block of steps again
_MOST_CHUNKS, _SUMS_BYTES = 256, 32 * 2**20
WORTH_A_THREAD = 2_000_000  # characters of a routine's text, times its calls: some 30 µs

LISTS = "loads", "step_loads", "stores", "step_stores", "sums"
FIELDS = (
    *("previous", "key"),  # plans are chained, and found by their keys
    *ROUTINES,
    *(f"back_{name}" for name in ROUTINES),
    *LISTS,  # each is where a count stands, and after it that many transfers
    *("flights", "steps", "every", "lanes", "lane_bits", "tiles", "chunks", "workers"),
    *("block", "blocks", "row_mask", "is_adjoint"),
    *("carry_bytes", "cotangent_bytes", "table_row_bytes", "sums_bytes", "worker_bytes"),
    *("table_at", "sums_at", "workers_at"),  # in the workspace
    *("cotangents_at", "tape_at", "checkpoints_at"),  # in a worker's share of it
)


class Transfer(NamedTuple):
    """An array that is copied between one of XLA's buffers and the lanes of a slot."""

    buffer: int  # among the operands and then the results
    offset: int  # of the slot
    elements: int
    itemsize: int
    stride: int  # bytes from one flight to the next, or for a sum, where its partial sums are


class Plan(NamedTuple):
    words: np.ndarray
    workspace_bytes: int

    @property
    def key(self) -> np.int64:
        return self.words[FIELDS.index("key")]


def lay_out(program: Program, launch: Launch, least_work: int) -> Plan:
    """Lay a launch out, with no more threads than have `least_work` each."""
    flights, steps, lanes = launch.flights or 1, launch.steps, program.lanes
    size = {name: _aligned(arena.size) for name, arena in program.arenas.items()}
    lists, sums_bytes = _transfers(program, launch)
    tiles = math.ceil(flights / lanes)
    chunks = min(tiles, _MOST_CHUNKS, max(_SUMS_BYTES // max(sums_bytes, 1), 8))
    work = tiles * max(steps, 1) * sum(map(len, program.texts))
    workers = min(chunks, cores(), 1 + work // least_work)

    is_adjoint, block = launch.free > 0, max(steps, 1)
    if is_adjoint:
        block = min(block, max(math.isqrt(steps), _TAPE_BYTES // size["now"]))
    blocks = max(math.ceil(steps / block), 1)
    rows = [2 * size["later"], (block + 1 if is_adjoint else 2) * size["now"], blocks * size["now"]]
    in_worker = np.cumsum([size["scratch"], *rows]).tolist()
    table_bytes = math.ceil(steps / lanes) * size["row"]
    pieces = [HEADER_BYTES + size["shared"], table_bytes, _aligned(chunks * sums_bytes)]
    in_workspace = np.cumsum([*pieces, workers * in_worker[-1]]).tolist()

    fields = dict.fromkeys(FIELDS, 0) | {
        **dict(flights=flights, steps=steps, every=launch.every, lanes=lanes, tiles=tiles),  # noqa: C408
        **dict(lane_bits=lanes.bit_length() - 1, chunks=chunks, workers=workers, block=block),  # noqa: C408
        **dict(blocks=blocks, is_adjoint=is_adjoint, row_mask=-1 if is_adjoint else 1),  # noqa: C408
        **dict(carry_bytes=size["now"], cotangent_bytes=size["later"], sums_bytes=sums_bytes),  # noqa: C408
        **dict(zip(("table_at", "sums_at", "workers_at"), in_workspace, strict=False)),
        **dict(
            zip(
                ("cotangents_at", "tape_at", "checkpoints_at", "worker_bytes"),
                in_worker,
                strict=True,
            )
        ),
        "table_row_bytes": size["row"],
    }
    tail: list[int] = []
    for name in LISTS:
        fields[name] = 8 * (len(FIELDS) + len(tail))
        tail += [len(lists[name]), *(x for transfer in lists[name] for x in transfer)]

    # The key must name the content and not the addresses, or JAX could not cache a caller on disk.
    modules = list(map(linking.linked, program.texts))
    content = repr(([digest for digest, _ in modules], fields, tail)).encode()
    fields["key"] = int.from_bytes(hashlib.sha256(content).digest()[:8], signed=True)
    for prefix, (_, addresses) in zip(("", "back_"), modules, strict=False):
        fields |= {prefix + name: address for name, address in addresses.items()}
    return Plan(np.array([*fields.values(), *tail], np.int64), in_workspace[-1] + 64)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _transfers(program: Program, launch: Launch) -> tuple[dict[str, list[Transfer]], int]:
    """Return the lists of transfers, and the bytes that the partial sums of one chunk take."""
    lists: dict[str, list[Transfer]] = {name: [] for name in LISTS}
    kept, results = math.ceil(launch.steps / launch.every), len(launch.loop.results)
    is_record = [k >= results for k in marked(range(len(launch.slots[0])), launch.slots[0])]
    varying, cotangents_vary = launch.as_forward(list(launch.varying))
    first_result, sums_bytes = len(launch.varying), 0

    def add(name: str, buffer: int, slot: Slot, rows: int | None, stride: int = 0) -> None:
        count, itemsize = slot.type.size, slot.type.dtype.itemsize
        stride = stride if rows is None else rows * count * itemsize
        lists[name].append(Transfer(buffer, slot.place.offset, count, itemsize, stride))

    for k, slot in program.arguments.items():
        add("loads", k, slot, 1)
    if launch.free == 0:
        for k, slot in enumerate(marked(program.outputs, launch.slots[0])):
            add(
                "step_stores" if is_record[k] else "stores",
                first_result + k,
                slot,
                kept if is_record[k] else 1,
            )
        return lists, 0
    for k, slot in enumerate(program.inputs):
        rows = cotangents_vary[k] * (kept if is_record[k] else 1)
        add("step_loads" if is_record[k] else "loads", len(varying) + k, slot, rows)
    for k, (slot, summed) in enumerate(zip(program.outputs, launch.summed, strict=True)):
        add(
            "sums" if summed else "stores",
            first_result + k,
            slot,
            None if summed else 1,
            sums_bytes,
        )
        sums_bytes += 8 * slot.type.size * summed
    return lists, sums_bytes


def _aligned(size: int) -> int:
    return max(size + -size % 64, 64)
