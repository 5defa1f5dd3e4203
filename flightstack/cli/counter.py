"""Progress on standard error: one line that changes on a terminal, and a few lines elsewhere."""

import sys
import time
from typing import Self

_TERMINAL_PERIOD, _FILE_PERIOD = 0.2, 5.0  # s between reports


class Progress:
    def __init__(self, unit: str, total: int, done: int = 0) -> None:
        self._unit, self._total, self._done_before = unit, total, done
        self._terminal = sys.stderr.isatty()
        self._started = self._shown = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def show(self, done: int, detail: str = "") -> None:
        now, period = time.monotonic(), _TERMINAL_PERIOD if self._terminal else _FILE_PERIOD
        if now - self._shown < period and done < self._total:
            return
        self._shown = now
        parts = [f"{done}/{self._total} {self._unit}", *filter(None, [detail])]
        if self._done_before < done < self._total:
            left = (now - self._started) * (self._total - done) / (done - self._done_before)
            parts.append(f"{left / 60:.0f} min left" if left > 120 else f"{left:.0f} s left")
        line = ", ".join(parts)
        print(
            f"\r\x1b[K{line}" if self._terminal else f"{line}\n",
            end="",
            file=sys.stderr,
            flush=True,
        )
