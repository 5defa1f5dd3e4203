"""Work that goes on in a thread for the length of a `with` block."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def in_background(work: Callable[[Callable[[], bool]], object]) -> Iterator[None]:
    """`work` is given a test that turns true when the block ends, and must then return."""
    done = threading.Event()
    thread = threading.Thread(target=work, args=(done.is_set,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
