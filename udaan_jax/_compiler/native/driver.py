"""The native code that every program shares: the loops over flights and over time.

Flights are taken a tile at a time, one to each lane. An adjoint keeps a tile's carries on a tape.
If they would not fit in the cache, it keeps a checkpoint for each block, and flies that again.
"""

import contextlib
from collections.abc import Iterator

from udaan_jax._compiler.native import outer_products
from udaan_jax._compiler.native.code import Code, Module
from udaan_jax._compiler.native.plan import FIELDS, HEADER_BYTES, Transfer
from udaan_jax._compiler.native.routine import FIRST_ADDRESS
from udaan_jax._compiler.native.words import Number, Word, call, define

PLAN, API, FUTURE, NEXT_CHUNK, NEXT_WORKER, FINISHED = range(6)  # the words of a workspace's header


class Job:
    """A workspace and its plan, whose fields are read as attributes."""

    def __init__(self, workspace: Word) -> None:
        self.code, self.workspace, self.plan = workspace.code, workspace, workspace[PLAN]
        self.shared = workspace + HEADER_BYTES
        self.addresses = self.shared + FIRST_ADDRESS

    def __getattr__(self, field: str) -> Word:
        return self.plan[FIELDS.index(field)]

    def run(self, routine: Word, scratch: Word, *carries: Word, k: Number = 0) -> None:
        """Call a routine, if the program has it. `carries` are `now`, `next` and `later`."""
        row = self.workspace + self.table_at
        row = row if isinstance(k, int) else row + (k >> self.lane_bits) * self.table_row_bytes
        now, following, later = (*carries, scratch, scratch, scratch)[:3]
        with self.code.when(routine.differs(0)):
            routine(scratch, self.shared, now, following, later, row, k)

    @contextlib.contextmanager
    def each(self, transfers: Word) -> Iterator[tuple[Word, ...]]:
        """Loop over a list of transfers, giving each one's fields with its buffer's address."""
        start, length = self.plan + transfers, len(Transfer._fields)
        with start[0].times() as k:
            transfer = start + k * (8 * length)
            buffer, *rest = (transfer[1 + j] for j in range(length))
            yield self.addresses[buffer], *rest


def add_to(module: Module) -> None:
    """Define @prepare, @work and @conclude, each of which takes a workspace."""
    for name, body in {
        "copy": _copy, "advance": _advance, "fly": _fly, "fly_back": _fly_back, "add_up": _add_up,
        "prepare": _prepare, "work": _work, "conclude": _conclude,
    }.items():  # fmt: skip
        define(Code(module), f"@{name}", body)


def _prepare(workspace: Word) -> None:
    job = Job(workspace)
    scratch = workspace + job.workers_at
    job.shared[0] = job.steps
    _fill(workspace + job.sums_at, job.chunks * job.sums_bytes)
    for setup, table in ((job.setup, job.table), (job.back_setup, job.back_table)):
        job.run(setup, scratch)
        with ((job.steps + job.lanes - 1) >> job.lane_bits).times() as row:
            job.run(table, scratch, k=row * job.lanes)


def _work(workspace: Word) -> None:
    """Fly chunks of tiles until none is left. Sums go by chunk, so threads do not alter them."""
    job, code = Job(workspace), workspace.code
    scratch = workspace + job.workers_at + workspace.fetch_add(NEXT_WORKER, 1) * job.worker_bytes
    with code.repeat(job.chunks) as claims:
        chunk = workspace.fetch_add(NEXT_CHUNK, 1)
        claims.go_on_if(chunk < job.chunks)
        start = chunk * job.tiles // job.chunks
        with ((chunk + 1) * job.tiles // job.chunks - start).times() as tile:
            first = (start + tile) * job.lanes
            call(code, "@copy", workspace, scratch, first, job.loads, 0, 0)
            call(code, "@fly", workspace, scratch, first)
            call(code, "@copy", workspace, scratch, first, job.stores, 0, 1)
            call(code, "@add_up", workspace, scratch, first, chunk)


def _fly(workspace: Word, scratch: Word, first: Word) -> None:
    job, code = Job(workspace), workspace.code
    tape, size = scratch + job.tape_at, job.carry_bytes
    job.run(job.begin, scratch, scratch, tape)
    with job.blocks.times() as block:
        with code.when(block > 0):
            _move(tape, tape + job.block * size, size)
        _move(scratch + job.checkpoints_at + block * size, tape, size)
        call(code, "@advance", workspace, scratch, first, block)
    last = tape + (_length(job, job.blocks - 1) & job.row_mask) * size
    with code.when(job.is_adjoint.equals(0)):
        job.run(job.finish, scratch, last)
    with code.when(job.is_adjoint.differs(0)):
        call(code, "@fly_back", workspace, scratch, first, last)


def _advance(workspace: Word, scratch: Word, first: Word, block: Word) -> None:
    """Take a block's steps. Without a tape, the carry goes to and fro between two rows."""
    job, code = Job(workspace), workspace.code
    tape, size, mask = scratch + job.tape_at, job.carry_bytes, job.row_mask
    start, records = block * job.block, (job.plan + job.step_stores)[0]
    with _length(job, block).times() as j:
        k = start + j
        job.run(job.step, scratch, tape + (j & mask) * size, tape + (j + 1 & mask) * size, k=k)
        with code.when(records > 0), code.when((k % job.every).equals(0)):
            call(code, "@copy", workspace, scratch, first, job.step_stores, k // job.every, 1)


def _fly_back(workspace: Word, scratch: Word, first: Word, last: Word) -> None:
    job, code = Job(workspace), workspace.code
    tape, size = scratch + job.tape_at, job.carry_bytes

    def cotangents(k: Word) -> Word:
        return scratch + job.cotangents_at + (k & 1) * job.cotangent_bytes

    job.run(job.back_begin, scratch, last, cotangents(job.steps))
    with job.blocks.times() as done:
        block = job.blocks - 1 - done
        with code.when(done > 0):
            _move(tape, scratch + job.checkpoints_at + block * size, size)
            call(code, "@advance", workspace, scratch, first, block)
        with (length := _length(job, block)).times() as taken:
            j = length - 1 - taken
            k = block * job.block + j
            with code.when((job.plan + job.step_loads)[0] > 0):
                with code.when((k % job.every).equals(0)):
                    call(
                        code, "@copy", workspace, scratch, first, job.step_loads, k // job.every, 0
                    )
                with code.when((k % job.every).differs(0)), job.each(job.step_loads) as transfer:
                    _, offset, count, itemsize, _ = transfer
                    _fill(scratch + offset, count * itemsize * job.lanes)
            job.run(job.back_step, scratch, tape + j * size, cotangents(k), cotangents(k + 1), k=k)
            with code.when((k & outer_products.STEPS - 1).equals(0)):
                job.run(job.back_gather, scratch)
    job.run(job.back_finish, scratch, scratch, scratch, scratch + job.cotangents_at)


def _copy(
    workspace: Word, scratch: Word, first: Word, transfers: Word, row: Word, out: Word
) -> None:
    """Copy a row of each buffer into a tile's lanes, or `out` of them. Spare lanes repeat one."""
    job, code = Job(workspace), workspace.code
    lanes, real = job.lanes, (job.flights - first).at_most(job.lanes)
    with job.each(transfers) as (buffer, offset, count, itemsize, stride):
        start = buffer + first * stride + row * count * itemsize
        for size in (4, 8, 1, 2):
            with code.when(itemsize.equals(size)), count.times() as k:
                outer, inner, kind = (
                    start + k * size,
                    scratch + offset + k * size * lanes,
                    f"i{8 * size}",
                )
                with code.when(out.differs(0)), real.times() as lane:
                    (outer + lane * stride).write(kind, (inner + lane * size).read(kind))
                with code.when(out.equals(0)), lanes.times() as lane:
                    (inner + lane * size).write(
                        kind, (outer + lane.at_most(real - 1) * stride).read(kind)
                    )


def _add_up(workspace: Word, scratch: Word, first: Word, chunk: Word) -> None:
    """Add a tile's flights to its chunk's sums, in double precision."""
    job, code = Job(workspace), workspace.code
    with job.each(job.sums) as (_, offset, count, itemsize, partial), count.times() as k:
        at = workspace + job.sums_at + chunk * job.sums_bytes + partial + k * 8
        lanes = scratch + offset + k * itemsize * job.lanes
        for size in (4, 8):
            with code.when(itemsize.equals(size)):
                total = ["double", at.read("double")]
                with (job.flights - first).at_most(job.lanes).times([total]) as lane:
                    x = (lanes + lane * size).read("double" if size == 8 else "float")
                    x = x if size == 8 else code.value(f"fpext float {x} to double")
                    total[1] = code.value(f"fadd double {total[1]}, {x}")
                at.write(*total)


def _conclude(workspace: Word) -> None:
    job, code = Job(workspace), workspace.code
    with job.each(job.sums) as (buffer, _, count, itemsize, partial), count.times() as k:
        total = ["double", "0.0"]
        with job.chunks.times([total]) as chunk:
            x = (workspace + job.sums_at + chunk * job.sums_bytes + partial + k * 8).read("double")
            total[1] = code.value(f"fadd double {total[1]}, {x}")
        with code.when(itemsize.equals(8)):
            (buffer + k * 8).write(*total)
        with code.when(itemsize.equals(4)):
            (buffer + k * 4).write("float", code.value(f"fptrunc double {total[1]} to float"))


def _length(job: Job, block: Word) -> Word:
    return (job.steps - block * job.block).at_most(job.block)


def _move(to: Word, source: Word, size: Word) -> None:
    to.code.do(f"call void @llvm.memcpy(ptr {to.pointer}, ptr {source.pointer}, i64 {size}, i1 0)")


def _fill(to: Word, size: Word) -> None:
    to.code.do(f"call void @llvm.memset(ptr {to.pointer}, i8 0, i64 {size}, i1 0)")
