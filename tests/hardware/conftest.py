from contextlib import closing

import pytest

from .bench import Bench


@pytest.fixture
def bench(monkeypatch):
    with closing(Bench(monkeypatch)) as bench:
        yield bench
