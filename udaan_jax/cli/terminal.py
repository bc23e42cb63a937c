"""Messages, warnings and signals, as a command in a terminal should have them."""

import _thread
import contextlib
import signal
import sys
import threading
import warnings
from collections.abc import Iterator

INTERRUPTED = 130  # the shell's exit code for Ctrl-C


def say(message: str) -> None:
    """Print one line on standard error."""
    print(" ".join(message.split()), file=sys.stderr, flush=True)


def show(text: str) -> None:
    """Print on standard output, even if its encoding lacks some of the characters."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each distinct warning once, as one line with no source code."""
    seen = set()

    def show_once(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            say(f"warning: {message}")

    with warnings.catch_warnings(action="always", category=UserWarning):
        warnings.showwarning = show_once
        yield


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Make SIGTERM act as Ctrl-C does, and let neither get lost."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def try_again(unraisable: "sys.UnraisableHookArgs") -> None:
        # Python drops an exception raised in a garbage collector's callback, and JAX has one.
        if unraisable.exc_type is KeyboardInterrupt:
            threading.Timer(0.05, _thread.interrupt_main, [signal.SIGTERM]).start()
        else:
            hook(unraisable)

    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    hook, sys.unraisablehook = sys.unraisablehook, try_again
    try:
        yield
    finally:
        sys.unraisablehook = hook
        signal.signal(signal.SIGTERM, handler)
