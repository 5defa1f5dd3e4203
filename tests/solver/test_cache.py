import logging
import subprocess
import sys

import pytest

from flightstack.solver import cache

SOURCE = "int answer(void) { return 42; }"
LOAD = f"""
import logging
from flightstack.solver.cache import load_library
logging.basicConfig(level=logging.INFO)
print(load_library("tiny", {SOURCE!r}).answer())
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("FLIGHTSTACK_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def load_in_processes(count=1):
    """Asserts that each gets a working library, and returns how many of them compiled it."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen([sys.executable, "-c", LOAD], **pipes) for _ in range(count)]
    outputs = [process.communicate(timeout=120) for process in processes]
    assert [printed for printed, _ in outputs] == ["42\n"] * count
    return sum("Compiling tiny" in logged for _, logged in outputs)


def test_processes_that_start_together_compile_once(folder, tmp_path, monkeypatch):
    slow = tmp_path / "slow-cc"  # holds the race open
    slow.write_text('#!/bin/sh\ncase "$*" in *kernel.c*) sleep 1;; esac\nexec cc "$@"\n')
    slow.chmod(0o755)
    monkeypatch.setenv("CC", str(slow))
    assert load_in_processes(4) == 1
    assert sorted(path.suffix for path in folder.iterdir()) == [".lock", ".so"]
    assert load_in_processes() == 0


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 3],
        lambda data: data[:4200] + bytes([data[4200] ^ 0xFF]) + data[4201:],
    ],
    ids=["empty", "truncated", "one byte"],
)
def test_a_damaged_file_is_rebuilt(folder, damage):
    load_in_processes()
    (path,) = folder.glob("*.so")
    path.write_bytes(damage(path.read_bytes()))
    assert load_in_processes() == 1


def test_source_compiler_and_cpu_each_select_their_own_file(folder, monkeypatch):
    command, target = cache._compiler()
    assert cache.load_library("tiny", SOURCE).answer() == 42
    assert cache.load_library("tiny", SOURCE.replace("42", "7")).answer() == 7
    cache.load_compiled_with("tiny", SOURCE, command, target + "\n#define __OTHER_CPU__ 1")
    monkeypatch.setenv("CC", "cc -DOTHER")
    cache.load_library("tiny", SOURCE)
    assert len(list(folder.glob("*.so"))) == 4


def test_a_cache_that_cannot_be_written_costs_only_a_warning(folder, caplog):
    folder.write_text("a file in the folder's place")
    assert cache.load_library("tiny", SOURCE).answer() == 42
    assert "FLIGHTSTACK_CACHE" in caplog.text


def test_a_failed_compile_says_why_and_leaves_no_library(folder):
    with pytest.raises(cache.CompilerError, match="nonsense"):
        cache.load_library("tiny", "#error nonsense")
    assert [path.suffix for path in folder.iterdir()] == [".lock"]


def test_progress_goes_to_the_log_and_not_to_standard_output(caplog, capfd, monkeypatch):
    monkeypatch.setattr(cache, "_PROGRESS_PERIOD", 0.001)
    with caplog.at_level(logging.INFO):
        cache.load_library("tiny", SOURCE)
    assert "Still compiling" in caplog.text
    assert capfd.readouterr().out == ""
