"""Delivers the process's signals to every flight in it, whichever thread each flies in.

Python lets only the main thread set a handler. Another thread has `faulthandler` write a traceback
to a pipe at each signal, which needs nothing of the main thread, and counts what arrives there.
"""

import faulthandler
import os
import select
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from flightstack.errors import RefusedError
from flightstack.flight.background import in_background

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP")
_SIGNALS = [signal.Signals[name] for name in _NAMES if hasattr(signal, name)]
_TRACEBACK = b"Stack (most recent call first)"

_lock = threading.Lock()
_listeners: dict[Callable[[str], None], bool] = {}  # and whether each is in the main thread
_handlers = ExitStack()  # the main thread's
_relay = ExitStack()  # the other threads'


@contextmanager
def receiving_signals(listener: Callable[[str], None]) -> Iterator[None]:
    """`listener` gets each signal's name. Raises RefusedError if this thread cannot have them."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread and not hasattr(faulthandler, "register"):
        raise RefusedError(
            "not armed: on this system Ctrl-C reaches only the main thread, so fly from that"
        )
    try:
        with _changing_listeners(in_main_thread):
            _listeners[listener] = in_main_thread
        yield
    finally:
        with _changing_listeners(in_main_thread):
            del _listeners[listener]


@contextmanager
def _changing_listeners(in_main_thread: bool) -> Iterator[None]:
    """The relay lies over the main thread's handlers, and each restores what it found."""
    with _lock:
        relaying = not all(_listeners.values())
        yield
        needed = not all(_listeners.values())
        if in_main_thread or not needed:
            _relay.close()
        if in_main_thread:
            _set_handlers()
        if needed and (in_main_thread or not relaying):
            _start_relay()


def _set_handlers() -> None:
    _handlers.close()
    for number in _SIGNALS if any(_listeners.values()) else ():
        before = signal.signal(number, lambda received, _: _deliver(received))
        _handlers.callback(signal.signal, number, before or signal.SIG_DFL)


def _start_relay() -> None:
    numbers = {}
    for number in _SIGNALS:
        source, sink = os.pipe()
        numbers[source] = number
        _relay.callback(os.close, source)
        _relay.callback(os.close, sink)
        faulthandler.register(number, sink, all_threads=False)
        _relay.callback(faulthandler.unregister, number)

    def listen(done: Callable[[], bool]) -> None:
        while not done():
            for source in select.select(list(numbers), [], [], 0.05)[0]:
                for _ in range(os.read(source, 1 << 16).count(_TRACEBACK)):
                    _deliver(numbers[source])

    _relay.enter_context(in_background(listen))


def _deliver(number: int) -> None:
    for listener in list(_listeners):
        listener(signal.Signals(number).name)
