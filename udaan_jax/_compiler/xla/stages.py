"""Gathering a function's small arithmetic into as few kernels as the rest of it allows."""

import collections
from collections.abc import Callable, Sequence
from typing import TypeAlias

import jax
import numpy as np

from udaan_jax._compiler import guards
from udaan_jax._compiler.launch import Launch
from udaan_jax._compiler.loop import INDEX, Loop
from udaan_jax._compiler.tracing import Equation, Function
from udaan_jax._compiler.translation import indexing, rules

Bind: TypeAlias = Callable[[Launch, Sequence[jax.Array]], list[jax.Array]]
SMALL = 128  # elements
_FEW = 6  # equations, which are not worth a kernel


def in_kernels(function: Function, bind: Bind) -> Callable[..., list[jax.Array]]:
    """Return the same function, which binds a kernel for each run of small equations."""
    variable, stage = function.reached(function.inputs), dict.fromkeys(function.inputs, 0)
    runs: dict[int, list[Equation]] = collections.defaultdict(list)  # odd ones are kernels
    for equation in function.equations:
        if equation.outputs[0] in variable:  # each stage works out for itself what is constant
            earliest = max(stage.get(x, 0) for x in equation.inputs)
            number = earliest + (earliest + _is_small(function, equation, variable)) % 2
            stage |= dict.fromkeys(equation.outputs, number)
            runs[number].append(equation)
    reads = {
        number: sorted(
            {
                x
                for eq in run
                for x in eq.inputs
                if stage.get(x, number) != number or x in function.inputs
            }
        )
        for number, run in runs.items()
    }
    needed = set(function.outputs).union(*reads.values())
    parts = []
    for number, run in sorted(runs.items()):
        part = function.between(reads[number], [x for eq in run for x in eq.outputs if x in needed])
        is_kernel = number % 2 and len(run) > _FEW
        parts.append((part, _kernel(part, bind) if is_kernel else guards.guarded(part)))
    ending = function.between(sorted(variable.intersection(function.outputs)), function.outputs)

    def staged(*arguments: jax.Array) -> list[jax.Array]:
        values = dict(zip(function.inputs, arguments, strict=True))
        for part, evaluate in parts:
            values.update(zip(part.outputs, evaluate(*map(values.get, part.inputs)), strict=True))
        return ending(*map(values.get, ending.inputs))

    return staged


def _is_small(function: Function, equation: Equation, variable: set[int]) -> bool:
    indices = equation.inputs[indexing.INDICES.get(equation.name, slice(0))]
    return (
        equation.name in rules.SCALAR_PRIMITIVES
        and all(function.types[x].size <= SMALL for x in (*equation.inputs, *equation.outputs))
        and variable.isdisjoint(indices)
        and not rules.obstacle(function, equation)
    )


def _kernel(part: Function, bind: Bind) -> Callable[..., list[jax.Array]]:
    """Return a function that runs `part` as a loop of no steps."""
    index, valid = len(part.types), len(part.types) + 1
    types = [*part.types, INDEX, jax.ShapeDtypeStruct((), bool)]
    whole = Function(types, part.constants | {valid: np.array(True)}, part.equations, (), ())
    timed = [*part.inputs, index]
    functions = ((part.inputs, []), (timed, []), (timed, [*part.outputs, valid]))
    loop = Loop(*(whole.between(*ends) for ends in functions), is_kernel=True)
    return lambda *arguments: bind(Launch.of(loop, 0, 1), arguments)
