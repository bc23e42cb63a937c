"""The order of a routine's arithmetic, and the parts of it that a branch can skip.

A step is a few long chains of dependent operations. Written one after another, they leave the
processor waiting, for it looks only about a hundred instructions ahead.
"""

import collections
import heapq
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from udaan_jax._compiler.graph import Node

_SLOW = "div", "sqrt"
_CYCLES = {"div": 18, "sqrt": 19, "rint": 8, "select": 1, "neg": 0}  # from operands to result
_USUAL_CYCLES = 3  # less than an addition takes, since many fuse with a multiplication
_CYCLES_TO_ISSUE = 0.55
_BETWEEN_FENCES = 2  # operations
_MOST_FENCED = 3_000  # operations: a longer routine waits on its spills, which LLVM's order lessens


class Arm(NamedTuple):
    """Slow work that only one choice of a select needs."""

    is_true: bool
    nodes: list[Node]


class Schedule(NamedTuple):
    order: list[Node]  # without the nodes of arms
    arms: dict[Node, Arm]  # by their selects

    def inputs(self, node: Node) -> list[Node]:
        """Return what must be at hand where this node stands."""
        inside = self.arms[node].nodes if node in self.arms else []
        return [x for part in (node, *inside) for x in part.operands]

    def is_fenced_after(self, k: int) -> bool:
        """Tell whether to hold the order here, as LLVM would string the chains out again."""
        return len(self.order) <= _MOST_FENCED and k % _BETWEEN_FENCES == 0


def of(nodes: Sequence[Node], results: Iterable[Node]) -> Schedule:
    """Arrange nodes that come in a possible order. Nothing moves past a block."""
    uses = collections.Counter(itertools.chain(results, *(x.operands for x in nodes)))
    schedule = Schedule([], {})
    for is_block, group in itertools.groupby(nodes, lambda x: x.op == "block"):
        run = list(group)
        if not is_block:
            run = _interleaved(_without_arms(run, uses, schedule.arms), schedule)
        schedule.order.extend(run)
    return schedule


def _without_arms(run: list[Node], uses: dict[Node, int], arms: dict[Node, Arm]) -> list[Node]:
    """Add the arms of the selects in `run` to `arms`, and return the rest."""
    rest = set(run)
    for node in reversed(run):
        if node.op != "select" or node not in rest:
            continue
        for is_true, choice in zip((True, False), node.operands[1:], strict=True):
            own = _needed_only_by(choice, rest, uses)
            if len(own) > 1 and any(x.op in _SLOW for x in own):
                arms[node] = Arm(is_true, own)
                rest.difference_update(own)
                break
    return [x for x in run if x in rest]


def _needed_only_by(choice: Node, among: set[Node], uses: dict[Node, int]) -> list[Node]:
    own, waiting, seen = [], [choice], collections.Counter()
    while waiting:
        node = waiting.pop()
        seen[node] += 1
        if node in among and seen[node] == uses[node]:
            own.append(node)
            waiting += node.operands
    return sorted(own, key=lambda x: x.index)


def _interleaved(run: list[Node], schedule: Schedule) -> list[Node]:
    """List scheduling: always take the earliest node whose operands have had time to arrive."""
    place = {node: k for k, node in enumerate(run)}
    users, missing = [[] for _ in run], [0] * len(run)
    for k, node in enumerate(run):
        for operand in schedule.inputs(node):
            if operand in place:
                users[place[operand]].append(k)
                missing[k] += 1
    arrival, order, clock = [0.0] * len(run), [], 0.0
    ready: list[int] = []
    waiting = [(0.0, k) for k, count in enumerate(missing) if count == 0]
    while waiting or ready:
        clock = clock if ready else max(clock, waiting[0][0])
        while waiting and waiting[0][0] <= clock:
            heapq.heappush(ready, heapq.heappop(waiting)[1])
        order.append(run[k := heapq.heappop(ready)])
        done = clock + _CYCLES.get(run[k].op, _USUAL_CYCLES)
        for user in users[k]:
            arrival[user] = max(arrival[user], done)
            missing[user] -= 1
            if missing[user] == 0:
                heapq.heappush(waiting, (arrival[user], user))
        clock += _CYCLES_TO_ISSUE
    return order
