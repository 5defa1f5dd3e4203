"""The operator's two requests during a flight: land, and cut the motors."""

import os
import select
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from flightstack.flight.background import in_background
from flightstack.flight.signals import receiving_signals

_LANDING_SIGNALS = {"SIGINT": "Ctrl-C", "SIGTERM": "SIGTERM", "SIGHUP": "the terminal closed"}
_KILL_KEY = b" "


def keys() -> str:
    """What the operator can do in flight."""
    space = "The space bar, or Ctrl-\\," if _has_terminal() else "Ctrl-\\ (SIGQUIT)"
    return f"Ctrl-C lands. {space} cuts the motors."


class Operator:
    """Owns the requests, which any thread or a signal may make and the flight's thread reads."""

    def __init__(self) -> None:
        self.land: str | None = None  # why, once asked
        self.kill: str | None = None
        self.interruptions = 0  # how often it was asked to land
        self.terminated = False  # the process has been asked to end

    def ask_to_land(self, reason: str) -> None:
        self.interruptions += 1
        self.land = self.land or reason

    def cut_motors(self, reason: str = "the operator cut the motors") -> None:
        self.kill = self.kill or reason

    @contextmanager
    def listening(self, *, keyboard: bool) -> Iterator[None]:
        """Take over the process's signals, and its terminal's keys, for the length of a flight.

        Raises RefusedError if this thread cannot have the signals.
        """
        with ExitStack() as stack:
            stack.enter_context(receiving_signals(self._on_signal))
            if keyboard and _has_terminal():
                stack.enter_context(self._reading_keys())
            yield

    def _on_signal(self, name: str) -> None:
        """Ctrl-Z is swallowed: a suspended process would leave the vehicle without commands."""
        if name == "SIGQUIT":
            self.cut_motors()
        elif name in _LANDING_SIGNALS:
            self.terminated |= name != "SIGINT"
            self.ask_to_land(f"asked to land ({_LANDING_SIGNALS[name]})")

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
                            self.cut_motors()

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
