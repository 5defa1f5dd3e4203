"""How long a condition has held."""


class Timer:
    def __init__(self) -> None:
        self._since: float | None = None

    def update(self, time: float, holds: bool) -> float:
        """Seconds for which the condition has held without a break; −1 if it does not hold."""
        if not holds:
            self._since = None
            return -1.0
        if self._since is None:
            self._since = time
        return time - self._since
