"""The error for bad input."""

import contextlib
from collections.abc import Iterator

import jax


class InputError(ValueError):
    """Something that the user gave cannot be used. The message says why, and what to do.

    Attributes:
        path: The dotted path of the field at fault, such as "vehicle.mass", or "" if there is none.
        problem: The message after the path.

    Examples:
        ```python
        try:
            uj.replace(uj.load("quadrotor"), {"vehicle.mass": -1.0})
        except uj.InputError as error:
            print(error.path)  # vehicle.mass
        ```
    """

    def __init__(self, problem: str, path: str = "") -> None:
        super().__init__(problem, path)
        self.problem, self.path = problem, path
        self._is_whole = False  # the message starts with something other than the path

    def __str__(self) -> str:
        return self.problem if self._is_whole else f"{self.path} {self.problem}".lstrip()


def within(parent: str, error: ValueError, separator: str = ": ") -> InputError:
    """Return the error of the part at the path `parent`, as seen from the part that holds it."""
    if not isinstance(error, InputError) or not error.path:
        return _whole(f"{parent}{separator}{error}" if parent else str(error), parent)
    path = f"{parent}.{error.path}" if parent else error.path
    if error._is_whole:
        return _whole(f"{parent}.{error}" if parent else str(error), path)
    return InputError(error.problem, path)


def reworded(message: str, error: Exception) -> InputError:
    """Return an error with a new message, such as one that names the file, and the same path."""
    return _whole(message, getattr(error, "path", ""))


@contextlib.contextmanager
def must_trace(path: str) -> Iterator[None]:
    """Explain JAX's error if a user's function, called within, cannot be traced."""
    try:
        yield
    except jax.errors.JAXTypeError as error:
        raise InputError(
            "cannot be differentiated. Write it with jax.numpy in place of math or "
            "numpy, and jnp.where in place of if.",
            path=path,
        ) from error


def _whole(message: str, path: str) -> InputError:
    error = InputError(message, path)
    error._is_whole = True
    return error
