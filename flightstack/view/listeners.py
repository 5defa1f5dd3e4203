"""Lets the status line and the viewer listen to what a flight records."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from flightstack.log.recorder import Recorder
from flightstack.view.feed import ViewerFeed
from flightstack.view.status import Readings, RemoteTerminal, StatusLine, terminal_handlers


@contextmanager
def watched(
    log: Recorder,
    mission: Mapping[str, Any] | None,
    rig: Mapping[str, Any],
    *,
    view: bool,
    realtime: bool,
) -> Iterator[Recorder]:
    """`log`, joined by a status line where events go to a terminal, and by a viewer if asked.

    Raises InputError, on entering, if the viewer cannot start.
    """
    recorders = [log]
    with ExitStack() as stack:
        if view:
            recorders.append(stack.enter_context(ViewerFeed(mission, rig, realtime=realtime)))
        if handlers := terminal_handlers():
            recorders.append(readings := Readings())
            stack.enter_context(StatusLine(handlers, readings.text))
        for handler in logging.getLogger("flightstack").handlers:
            if isinstance(handler, RemoteTerminal):
                recorders.append(handler.readings)
        yield _Several(recorders) if len(recorders) > 1 else log


class _Several:
    """Passes each message to several recorders."""

    def __init__(self, recorders: Sequence[Recorder]) -> None:
        self._recorders = recorders

    def record(self, topic: str, time: float, /, **fields: Any) -> None:
        for recorder in self._recorders:
            recorder.record(topic, time, **fields)
