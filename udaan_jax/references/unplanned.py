"""The reference of a scenario that has yet to be planned."""

from udaan_jax._core.errors import InputError
from udaan_jax.references.waves import Setpoint


class Unplanned(Setpoint):
    """Holds the place of the trajectory, and is never flown."""

    @staticmethod
    def refuse(reference: object) -> None:
        if isinstance(reference, Unplanned):
            raise InputError(
                "has yet to be planned. Fly uj.plan(scenario).scenario, or the planned.toml that "
                "`udaan-jax plan` writes.",
                path="reference",
            )
