"""Runs calls on dask.distributed so that one which kills its worker costs no other."""

import contextlib
import logging
import os
import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from importlib.util import find_spec
from typing import Any

from task_bridge.errors import InputError

CONNECT_S, PATIENCE_S = 15, 30
_LOOPBACK = "127.0.0.1"
# A local worker's death is reported at once, where dask would try the same call three more times.
_LOCAL = {"distributed.scheduler.allowed-failures": 0, "distributed.worker.profile.enabled": False}
# Ctrl-C reaches the workers too, and each would print a traceback. The cluster ends them.
_IGNORE_INTERRUPTS = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"


class WorkerDiedError(Exception):
    """The call killed its worker, even when it ran alone."""


def check_can_run(scheduler: str | None) -> None:
    if find_spec("distributed") is None:
        raise InputError("a cohort needs dask.distributed: pip install 'rtservice[cohort]'")
    if scheduler is not None and not re.fullmatch(r"(tcp|tls)://[^/\s]+:\d{1,5}", scheduler):
        raise InputError(f"the scheduler {scheduler!r} is not an address like tcp://HOST:8786")


@contextlib.contextmanager
def connected(scheduler: str | None, workers: int | None, calls: int) -> Iterator[Any]:
    """A client of that scheduler, or else of a cluster on this machine that ends with it."""
    import dask
    from distributed import Client, LocalCluster

    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # its troubles are raised as well
    with contextlib.ExitStack() as stack:
        if scheduler is None:
            stack.enter_context(dask.config.set(_LOCAL))
            cluster = LocalCluster(
                n_workers=min(workers or os.cpu_count() or 1, calls),
                threads_per_worker=1,
                memory_limit=0,  # an equal share would stop a long recording that the machine has room for
                host=_LOOPBACK,
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
                preload=[_IGNORE_INTERRUPTS],
                silence_logs=logging.CRITICAL,
            )
            scheduler = stack.enter_context(cluster).scheduler_address
        try:
            client = Client(scheduler, timeout=CONNECT_S)
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(f"cannot reach the scheduler {scheduler}: {error}") from error
        yield stack.enter_context(client)


def run_calls(
    client: Any,
    function: Callable[..., Any],
    calls: Mapping[str, tuple],
    warn: Callable[[str], object],
    most_at_once: int | None = None,
) -> Iterator[tuple[str, Any]]:
    """Each call's name with its result or its exception, as they end.

    dask blames every call that a dead worker held, so each of those gets a second chance, alone.
    """
    from distributed import KilledWorker

    suspects = {}
    for name, result in _as_they_end(client, function, calls, warn, most_at_once):
        if isinstance(result, KilledWorker):
            suspects[name] = calls[name]
        else:
            yield name, result
    for name, result in _as_they_end(client, function, suspects, warn, 1):
        yield name, WorkerDiedError() if isinstance(result, KilledWorker) else result


def _as_they_end(
    client: Any,
    function: Callable[..., Any],
    calls: Mapping[str, tuple],
    warn: Callable[[str], object],
    most_at_once: int | None,
) -> Iterator[tuple[str, Any]]:
    """No more are handed over than can run, so that few are lost with a worker."""
    from distributed import wait

    waiting, has_warned = deque(calls), False
    running: dict[Any, str] = {}
    while waiting or running:
        with _needing(client):
            threads = max(1, sum(client.nthreads().values()))
            while waiting and len(running) < min(threads, most_at_once or threads):
                name = waiting.popleft()
                running[client.submit(function, *calls[name], pure=False)] = name
            with contextlib.suppress(TimeoutError, CancelledError):
                wait(list(running), PATIENCE_S, return_when="FIRST_COMPLETED")
            ended = [future for future in running if future.done()]
            if not (ended or has_warned or client.nthreads()):
                has_warned = True
                warn("The scheduler has no workers. Waiting for one; Ctrl-C loses nothing that is done.")
        for future in ended:
            try:
                result = future.result()
            except Exception as error:
                result = error
            yield running.pop(future), result


@contextlib.contextmanager
def _needing(client: Any) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if client.status == "running" and not isinstance(error, OSError):
            raise
        raise InputError("the scheduler was lost: run the same command again to resume") from error
