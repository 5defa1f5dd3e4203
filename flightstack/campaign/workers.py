"""Flies runs on this machine's cores or on a Dask cluster, with only a few queued at a time."""

import contextlib
import logging
import multiprocessing
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from dataclasses import dataclass
from functools import partial
from itertools import islice
from multiprocessing.connection import Connection

from flightstack.campaign.job import Job, Run, fly_remote_run, fly_run
from flightstack.errors import FlightstackError, InputError

_CONNECT_TIMEOUT = 10.0  # s
_POLL_PERIOD = 2.0  # s, to notice workers that join a cluster
_RESUME = "the same command resumes the campaign"
_LOG = logging.getLogger(__name__)


@dataclass(frozen=True)
class Workers:
    submit: Callable[[Job, int], futures.Future[Run]]
    count: Callable[[], int]

    def fly(self, job: Job, runs: Iterator[int]) -> Iterator[Run]:
        """Each run's record, in the order in which they end."""
        flying: dict[futures.Future[Run], int] = {}
        while True:
            room = max(2 * max(self.count(), 1) - len(flying), 0)
            flying |= {self.submit(job, run): run for run in islice(runs, room)}
            if not flying:
                return
            futures.wait(flying, _POLL_PERIOD, futures.FIRST_COMPLETED)
            for future in [each for each in flying if each.done()]:
                run = flying.pop(future)
                try:
                    record = future.result()
                except FlightstackError:
                    raise
                except futures.CancelledError:
                    raise FlightstackError(f"lost the Dask scheduler; {_RESUME}") from None
                except Exception as error:  # a dead worker, or a defect of ours
                    raise FlightstackError(
                        f"run {run} ended without a result ({error!r}); {_RESUME}, "
                        f"and this one flies that run alone:\n{job.replay(run)}"
                    ) from error
                yield record


def core_count() -> int:
    """The cores that this process may use, which a batch system may have limited."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


@contextlib.contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    context = multiprocessing.get_context("spawn")  # forking a process with threads can deadlock
    lifeline, our_end = context.Pipe(duplex=False)
    with (
        tempfile.TemporaryDirectory(prefix="flightstack-", ignore_cleanup_errors=True) as scratch,
        futures.ProcessPoolExecutor(count, context, _start_worker, (lifeline, scratch)) as pool,
    ):
        try:
            yield Workers(lambda job, run: pool.submit(fly_run, job, run), lambda: count)
        except futures.BrokenExecutor:
            raise FlightstackError(f"a worker died; {_RESUME}") from None
        except BaseException:
            our_end.close()  # rather than wait for flights that may last an hour
            raise


@contextlib.contextmanager
def dask_workers(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("needs the extra flightstack[dask]", key="--scheduler") from None
    for name in ("distributed", "distributed.client"):  # they log tracebacks of what we report
        logging.getLogger(name).setLevel(logging.CRITICAL)
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("must be an address, such as tcp://HOST:8786", key="--scheduler")
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"no Dask scheduler at {address}: {error}", key="--scheduler") from None

    def count() -> int:
        try:
            return len(client.nthreads())
        except Exception as error:  # Dask raises many kinds for a lost connection
            raise FlightstackError(f"lost the Dask scheduler ({error}); {_RESUME}") from None

    with client:
        if not count():
            _LOG.warning("The scheduler has no workers yet; waiting for some.")
        yield Workers(partial(client.get_executor(pure=False).submit, fly_remote_run), count)


def _start_worker(lifeline: Connection, scratch: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the campaign's to handle
    logging.getLogger("flightstack").setLevel(logging.CRITICAL)
    os.dup2(2, 1)  # what a controller prints must not spoil the report
    tempfile.tempdir = scratch

    def leave_with_campaign() -> None:
        """The pipe closes when the campaign stops, even by kill -9."""
        lifeline.poll(None)
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=leave_with_campaign, daemon=True).start()
