"""Messages, warnings and signals, as a command in a terminal should have them."""

import _thread
import contextlib
import math
import os
import signal
import socket
import sys
import threading
import time
import warnings
from collections.abc import Iterator

INTERRUPTED = 130  # the shell's exit code for Ctrl-C
_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_ECHO = 0.005  # s; `timeout` sends each signal twice, to the process and to its group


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
    """Make a first Ctrl-C or SIGTERM raise `KeyboardInterrupt`, and a second end the process."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    interrupts, (listener, bell) = _Interrupts(), socket.socketpair()
    bell.setblocking(False)
    with contextlib.ExitStack() as undo:
        threading.Thread(target=interrupts.watch, args=[listener], daemon=True).start()
        undo.enter_context(bell)
        undo.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(bell.fileno()))
        for number in _SIGNALS:
            if signal.getsignal(number) != signal.SIG_IGN or number == signal.SIGTERM:
                undo.callback(signal.signal, number, signal.signal(number, interrupts.raise_once))
        undo.callback(setattr, sys, "unraisablehook", sys.unraisablehook)
        sys.unraisablehook = interrupts.raise_again
        yield


class _Interrupts:
    """Counts signals in a thread, since Python runs no handler while XLA compiles or flies."""

    def __init__(self) -> None:
        self.raised, self.resent, self.hook = False, 0, sys.unraisablehook

    def raise_once(self, *_: object) -> None:
        if not self.raised:
            self.raised = True
            raise KeyboardInterrupt

    def raise_again(self, unraisable: "sys.UnraisableHookArgs") -> None:
        """Python drops an exception raised in a garbage collector's callback, and JAX has one."""
        if unraisable.exc_type is not KeyboardInterrupt:
            self.hook(unraisable)
            return
        self.raised, self.resent = False, self.resent + 1
        threading.Timer(0.05, _thread.interrupt_main, [signal.SIGTERM]).start()

    def watch(self, listener: socket.socket) -> None:
        count, last = 0, -math.inf
        with listener:
            while number := listener.recv(1):
                if number[0] in _SIGNALS and time.monotonic() > last + _ECHO:
                    count, last = count + 1, time.monotonic()
                if count > 1 + self.resent:
                    with contextlib.suppress(OSError):
                        os.write(2, b"Interrupted.\n")
                    os._exit(INTERRUPTED)
