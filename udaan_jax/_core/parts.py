"""The base class of everything that a scenario is made of."""

import dataclasses
from types import MappingProxyType
from typing import ClassVar

import equinox as eqx

from udaan_jax._core.quantities import Converter


class Part(eqx.Module):
    """A pytree whose physical numbers are float array leaves, reached by dotted paths.

    Fields are the constructor's arguments, so that a file can mirror them. Checks that span
    several fields go in `__check_init__`, which `replace` runs again: read values there only
    if `is_concrete`, and raise an `InputError` whose `path` is the field's name.
    """

    # Whether it works alike wherever the origin is, once its own positions have moved with it. A
    # user's class is never taken to, unless it says so itself: see `origin.pinned`.
    translation_invariant: ClassVar[bool] = True

    def __init_subclass__(cls, **kwargs: object) -> None:
        super().__init_subclass__(**kwargs)
        for name, attribute in vars(cls).items():
            if isinstance(attribute, dataclasses.Field):
                if check := attribute.metadata.get("check"):  # `quantity`: a state has no checks
                    attribute.metadata = MappingProxyType(
                        {**attribute.metadata, "converter": check}
                    )
                converter = attribute.metadata.get("converter")
                if isinstance(converter, Converter):
                    converter.name = name
