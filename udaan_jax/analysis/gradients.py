"""From gradients in a flight's Jacobians to gradients in the scenario's numbers.

The equilibrium moves with those numbers, and the Jacobians with it. One step of Newton's method
carries that derivative.
"""

import numpy as np

from udaan_jax.analysis import equilibria
from udaan_jax.analysis.closed_loop import ClosedLoop
from udaan_jax.analysis.step_program import StepProgram

# Up to this many numbers, differences of the Jacobians cost less than compiling their derivative.
_FEW_NUMBERS = 64


def chain_rule(
    program: StepProgram, loop: ClosedLoop, places: np.ndarray, gradients: np.ndarray
) -> np.ndarray:
    """Return a row for each of `gradients`, with an entry for the number at each of `places`."""
    shooting = equilibria.Shooting(program, loop.equilibrium.jacobians[None], loop.schedule)
    if len(places) <= _FEW_NUMBERS:
        return _by_differences(program, loop.equilibrium, shooting, places, gradients)
    return np.array(
        [_by_autodiff(program, loop.equilibrium, shooting, x)[places] for x in gradients]
    )


def _by_differences(
    program: StepProgram,
    at: equilibria.Equilibrium,
    shooting: equilibria.Shooting,
    places: np.ndarray,
    gradients: np.ndarray,
) -> np.ndarray:
    numbers, contexts, z = (np.repeat(x[None], len(places), axis=0) for x in at[:3])
    steps = 1e-6 * np.where(at.numbers[places] == 0, 1.0, np.abs(at.numbers[places]))
    numbers[np.arange(len(places)), places] += steps
    after, jacobians = equilibria.linearise(program, numbers, contexts, z)
    shift = shooting(np.nan_to_num(after - at.after), np.zeros_like(z))
    if (moves := np.abs(shift).max(axis=(1, 2)) > 1e-11).any():
        moved = numbers[moves], contexts[moves], (z + shift)[moves]
        jacobians[moves] = equilibria.linearise(program, *moved)[1]
    jacobians -= at.jacobians
    return gradients.reshape(len(gradients), -1) @ jacobians.reshape(len(places), -1).T / steps


def _by_autodiff(
    program: StepProgram,
    at: equilibria.Equilibrium,
    shooting: equilibria.Shooting,
    gradient: np.ndarray,
) -> np.ndarray:
    point = np.repeat(at.numbers[None], len(at.z), axis=0), at.contexts, at.z
    direct, through_z = program.pull_back(*point, np.zeros_like(at.z), gradient)
    indirect, _ = program.pull_back(*point, shooting.transposed(through_z), 0 * gradient)
    return (direct + indirect).sum(axis=0)
