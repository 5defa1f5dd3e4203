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
        with _lock:
            _listeners[listener] = in_main_thread
            _install(in_main_thread)
        yield
    finally:
        with _lock:
            del _listeners[listener]
            _install(in_main_thread)


def _install(in_main_thread: bool) -> None:
    """The relay lies over the handlers, and each restores what it found."""
    relayed = not all(_listeners.values())
    if in_main_thread or not relayed:
        _relay.close()
    if in_main_thread:
        _handlers.close()
        if any(_listeners.values()):
            for number in _SIGNALS:
                before = signal.signal(number, lambda received, _: _deliver(received))
                _handlers.callback(signal.signal, number, before or signal.SIG_DFL)
    if relayed and (in_main_thread or list(_listeners.values()).count(False) == 1):
        _relay.close()
        _start_relay()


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
