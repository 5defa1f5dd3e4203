"""Compiles C into shared libraries, and keeps them between runs.

A library's name is a digest of its source, the compiler and the CPU. The file ends in a digest of
its own bytes, which is checked before loading, since loading a damaged library can kill the
process. Files appear by atomic rename, so a reader never sees one half written.
"""

import contextlib
import ctypes
import fcntl
import hashlib
import logging
import os
import platform
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from flightstack.errors import FlightstackError

_LOG = logging.getLogger(__name__)
_FLAGS = ("-O2", "-std=gnu11", "-fPIC", "-shared", "-fno-math-errno", "-ffp-contract=fast", "-w")
# GCC's time to combine three instructions grows with the square of a function's length, and it
# gains nothing here. Unrolling the short loops does. Clang ignores these.
_KERNEL_FLAGS = ("--param=max-combine-insns=2", "-fpeel-loops", "-funswitch-loops")
_CPU_FLAGS = (("-march=native",), ("-mcpu=native",), ())  # the first that the compiler takes
_SEAL_BYTES = hashlib.sha256().digest_size
_PROGRESS_PERIOD = 5.0  # s


class CompilerError(FlightstackError):
    """There is no working C compiler."""


def cache_folder() -> Path:
    if chosen := os.environ.get("FLIGHTSTACK_CACHE"):
        return Path(chosen).expanduser().absolute()
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches" / "flightstack"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "flightstack"


def load_library(name: str, source: str) -> ctypes.CDLL:
    """The compiled source, from the cache if it is there."""
    return load_compiled_with(name, source, *_compiler())


def load_generated(name: str, digest: str, generate: Callable[[], str]) -> ctypes.CDLL:
    """The same for a source that is slow to generate. `digest` must name all that it depends on."""
    command, target = _compiler()
    return _load_cached(name, digest, generate, [*command, *_KERNEL_FLAGS], target)


def load_compiled_with(name: str, source: str, command: list[str], target: str = "") -> ctypes.CDLL:
    """The same for any compiler. `target` must name whatever else the library depends on."""
    return _load_cached(name, source, lambda: source, command, target)


def _load_cached(
    name: str, identity: str, source: Callable[[], str], command: list[str], target: str
) -> ctypes.CDLL:
    key = hashlib.sha256("\0".join([identity, *command, target]).encode()).hexdigest()[:24]
    file_name = f"{name}-{key}.so"
    try:
        return _load(cache_folder() / file_name, command, source)
    except OSError as error:
        _LOG.warning("Cannot use the kernel cache (%s); set FLIGHTSTACK_CACHE to a folder.", error)
    try:
        with tempfile.TemporaryDirectory() as folder:
            return _load(Path(folder) / file_name, command, source)
    except OSError as error:
        raise CompilerError(f"the compiled kernel cannot be loaded: {error}") from error


def _compiler() -> tuple[list[str], str]:
    """The command, and its predefined macros: they name its version and this CPU's extensions."""
    compiler = shlex.split(os.environ.get("CC") or "cc")
    for cpu_flags in _CPU_FLAGS:
        command = [*compiler, *_FLAGS, *cpu_flags]
        try:
            probe = subprocess.run(
                [*command, "-dM", "-E", "-x", "c", "-"], input="", capture_output=True, text=True
            )
        except OSError:
            break
        if probe.returncode == 0:
            return command, "\n".join([platform.machine(), *sorted(probe.stdout.splitlines())])
    raise CompilerError(f"no working C compiler ({shlex.join(compiler)}); install one or set CC")


def _load(path: Path, command: list[str], source: Callable[[], str]) -> ctypes.CDLL:
    if not _intact(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with _locked(path.with_suffix(".lock")):
            if not _intact(path):  # another process may have built it while this one waited
                _build(path, command, source())
    return ctypes.CDLL(str(path))


def _intact(path: Path) -> bool:
    try:
        contents = path.read_bytes()
    except OSError:
        return False
    return _seal(path, contents[:-_SEAL_BYTES]) == contents[-_SEAL_BYTES:]


def _seal(path: Path, library: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + library).digest()


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Only saves work: where the file system cannot lock, both processes compile."""
    with path.open("a") as file:
        with contextlib.suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
        yield


def _build(path: Path, command: list[str], source: str) -> None:
    _LOG.info("Compiling %s into %s; this happens once.", path.name.rpartition("-")[0], path.parent)
    started = time.monotonic()
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        code, library = Path(folder) / "kernel.c", Path(folder) / "kernel.so"
        code.write_text(source, encoding="utf-8")
        _run([*command, str(code), "-o", str(library), "-lm"], started)
        contents = library.read_bytes()
        library.write_bytes(contents + _seal(path, contents))
        library.replace(path)
    _LOG.info("Compiled in %.1f s.", time.monotonic() - started)


def _run(command: list[str], started: float) -> None:
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as compiler:
        while True:
            try:
                output, _ = compiler.communicate(timeout=_PROGRESS_PERIOD)
                break
            except subprocess.TimeoutExpired:
                _LOG.info("Still compiling (%.0f s).", time.monotonic() - started)
    if compiler.returncode:
        raise CompilerError(f"{command[0]} failed: {output.strip()[:2000]}")
