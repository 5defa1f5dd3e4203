"""The operator's two requests during a flight: land, and cut the motors."""

import os
import select
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from flightstack.flight.background import in_background

_LANDING_SIGNALS = {"SIGINT": "Ctrl-C", "SIGTERM": "SIGTERM", "SIGHUP": "the terminal closed"}
_KILL_KEY = b" "


def keys() -> str:
    """What the operator can do in flight."""
    space = "The space bar, or Ctrl-\\," if _has_terminal() else "Ctrl-\\ (SIGQUIT)"
    return f"Ctrl-C lands. {space} cuts the motors."


class Operator:
    def __init__(self) -> None:
        self.land: str | None = None  # why, once asked
        self.kill: str | None = None
        self.interruptions = 0  # how often it was asked to land

    @contextmanager
    def listening(self, *, keyboard: bool) -> Iterator[None]:
        """Take over the process's signals, and its terminal's keys, for the length of a flight."""
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for name in (*_LANDING_SIGNALS, "SIGQUIT", "SIGTSTP"):
                    if (number := getattr(signal, name, None)) is not None:
                        before = signal.signal(number, self._on_signal)
                        stack.callback(signal.signal, number, before or signal.SIG_DFL)
            if keyboard and _has_terminal():
                stack.enter_context(self._reading_keys())
            yield

    def _on_signal(self, number: int, _frame: object) -> None:
        """Ctrl-Z is swallowed: a suspended process would leave the vehicle without commands."""
        name = signal.Signals(number).name
        if name == "SIGQUIT":
            self.kill = "the operator cut the motors"
        elif name in _LANDING_SIGNALS:
            self.interruptions += 1
            self.land = self.land or f"asked to land ({_LANDING_SIGNALS[name]})"

    @contextmanager
    def _reading_keys(self) -> Iterator[None]:
        import termios
        import tty

        terminal = sys.stdin.fileno()
        before = termios.tcgetattr(terminal)
        tty.setcbreak(terminal)  # which also drops keys typed earlier

        def watch(done: Callable[[], bool]) -> None:
            with suppress(OSError):
                while not done():
                    if select.select([terminal], [], [], 0.1)[0]:
                        if not (typed := os.read(terminal, 64)):
                            return
                        if _KILL_KEY in typed:
                            self.kill = "the operator cut the motors"

        try:
            with in_background(watch):
                yield
        finally:
            with suppress(termios.error):  # the terminal may be gone
                termios.tcsetattr(terminal, termios.TCSAFLUSH, before)


def _has_terminal() -> bool:
    """A background job that touched its terminal would be stopped."""
    try:
        return os.name == "posix" and os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    except (AttributeError, OSError, ValueError):
        return False
