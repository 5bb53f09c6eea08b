"""Runs the parts of a task on Dask's workers.

A task is pickled once, and is itself the result of a Dask task that every part depends on. So it
reaches each worker once, and the scheduler can make it again if all who held it die.
"""

import time
import traceback
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple, Self
from uuid import uuid4

import cloudpickle
import dask.config
import distributed
from distributed.comm.addressing import get_address_host_port

from hpvar._base import progress
from hpvar._base.errors import BackendError, InputError, collected, warn
from hpvar._base.timings import Timings
from hpvar._base.version import __version__
from hpvar._compute.backends.base import Backend, Demand, T, Task
from hpvar._compute.backends.batches import cut
from hpvar._compute.backends.cluster.placement import on_this_worker
from hpvar._compute.backends.fallback import restartable

_PARTS_PER_SLOT = 4  # so that a slow or a lost worker delays little
_POLL = 0.5  # seconds


class _Reply(NamedTuple):
    """What a part returned or raised, and who ran it on what."""

    value: Any
    error: BaseException | None
    warnings: list[str]
    worker: str
    engine: str


class _Pending(NamedTuple):
    part: range
    worker: str
    future: Any


@dataclass(frozen=True)
class _Parcel:
    """A pickled task, with what it is to run on. `slots` of Dask's threads share `work`."""

    task: bytes
    backend: Backend
    work: int
    slots: int
    timeout: float
    version: str = __version__

    def run(self, part: range) -> _Reply:
        value, error, engine = None, None, ""
        with collected() as warnings:
            try:
                if self.version != __version__:
                    raise BackendError(
                        f"A worker has hpvar {__version__}, and this machine {self.version}: "
                        "install the same on all."
                    )
                value, engine = self._done(part)
            except (Exception, SystemExit) as raised:
                error = _portable(raised)
        return _Reply(value, error, warnings, distributed.get_worker().address, engine)

    @restartable
    def _done(self, part: range) -> tuple[Any, str]:
        backend = on_this_worker(self.backend, self.slots, self.timeout)
        with backend._open(Demand(len(part), -(-self.work // len(part))), Timings()) as opened:
            value, facts = cloudpickle.loads(self.task)(opened, part), opened.describe()
        return value, f"{opened.name} {facts.get('isa', facts.get('device', ''))}".strip()


def _portable(error: BaseException) -> BaseException:
    """Return an exception with its traceback as a note, or a stand-in if it cannot be pickled."""
    note = "On a worker:\n" + "".join(traceback.format_tb(error.__traceback__))
    try:
        cloudpickle.loads(cloudpickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(note)
    return error


def _delivered(parcel: _Parcel) -> _Parcel:
    return parcel


class Workers:
    """One call's use of a cluster.

    Attributes
    ----------
    engines : dict of str to set of str
        The backends that each worker has used so far.
    """

    def __init__(self, client: Any, backend: Backend, timeout: float, work: int) -> None:
        self.engines: dict[str, set[str]] = {}
        self._client, self._timeout, self._work = client, timeout, work
        settings: Any = backend
        self._backend = (
            replace(settings, threads=1) if getattr(backend, "threads", 1) is None else backend
        )
        self._slots = 1
        self._sent: tuple[object, Any] | None = None
        self._warned: set[str] = set()

    @classmethod
    @contextmanager
    def connected(
        cls, client: Any, backend: Backend, timeout: float, demand: Demand, timings: Timings
    ) -> Iterator[Self]:
        """Wait for a worker. If `client` is an address, the connection ends with the block."""
        with ExitStack() as stack:
            with timings.stage("start"):
                if isinstance(client, str):
                    client = stack.enter_context(closing(_connect(client, timeout)))
                workers = cls(client, backend, timeout, demand.work)
                workers._slots = sum(workers._threads().values())
            stack.callback(workers._forget)
            yield workers

    def map(self, task: Task[T], trials: range, unit: int, most: int) -> Iterator[T]:
        """Yield the results of consecutive parts, with only a few of them under way at a time."""
        parcel, pending, start = self._send(task), deque[_Pending](), trials.start
        try:
            while pending or start < trials.stop:
                threads = self._threads()  # which change as workers come and go
                window = _PARTS_PER_SLOT * sum(threads.values())
                size = min(-(-len(trials) // (window * unit)) * unit, most)
                busy = Counter(each.worker for each in pending if not each.future.done())
                for part in islice(
                    cut(range(start, trials.stop), size), max(window - len(pending), 0)
                ):
                    # Left to itself, Dask would queue a few parts where the prepared arrays are.
                    worker = min(threads, key=lambda name: busy[name] / threads[name])
                    place = {"workers": [worker], "allow_other_workers": True}
                    future = self._submit("part", _Parcel.run, parcel, part, **place)
                    pending.append(_Pending(part, worker, future))
                    busy[worker], start = busy[worker] + 1, part.stop
                with _explained(), suppress(TimeoutError):
                    pending[0].future.exception(_POLL)
                while pending and pending[0].future.done():
                    yield self._value(pending[0].future)
                    progress.report("simulate", pending[0].part.stop - trials.start, len(trials))
                    pending.popleft().future.release()
        finally:
            for each in pending:
                each.future.release()

    def _send(self, task: Task[T]) -> Any:
        if self._sent is None or self._sent[0] != task:
            try:
                pickled = cloudpickle.dumps(task)
            except Exception as error:
                raise InputError(
                    f"The job cannot be sent to the workers ({error}): a Custom pricer must be "
                    "one that can be pickled, with no lock, connection or open file."
                ) from error
            parcel = _Parcel(pickled, self._backend, self._work, self._slots, self._timeout)
            self._forget()
            # Dask advises scattering instead, but what is scattered dies with its workers.
            with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1PB"}):
                self._sent = task, self._submit("prepared", _delivered, parcel)
        return self._sent[1]

    def _forget(self) -> None:
        if self._sent is not None:
            self._sent[1].release()
        self._sent = None

    def _submit(self, name: str, *call: Any, **place: Any) -> Any:
        with _explained():
            return self._client.submit(*call, key=f"hpvar-{name}-{uuid4().hex}", **place)

    def _threads(self) -> dict[str, int]:
        """Return how many tasks each worker can run at once, as soon as there is a worker."""
        deadline = time.monotonic() + self._timeout
        while True:
            with _explained():
                # Client.nthreads would wait for ever on a scheduler that has stalled.
                ask = self._client.scheduler.ncores
                if threads := self._client.sync(ask, callback_timeout=self._timeout):
                    return dict(threads)
            if time.monotonic() > deadline:
                raise BackendError(
                    f"The cluster has had no worker for {self._timeout:g} s: start one, or give "
                    "hv.Cluster a longer timeout."
                )
            time.sleep(_POLL / 10)

    def _value(self, future: Any) -> Any:
        with _explained():
            outcome: _Reply = future.result()
        for message in outcome.warnings:
            if message not in self._warned:
                self._warned.add(message)
                warn(message)
        if outcome.error is not None:
            raise outcome.error
        self.engines.setdefault(outcome.worker, set()).add(outcome.engine)
        return outcome.value


def _connect(address: str, timeout: float) -> Any:
    try:
        # A client that fails on these would stall the interpreter's exit.
        get_address_host_port(address, strict=False)
        security: Any = distributed.Security
        if address.startswith(("tls:", "wss:")) and not security().tls_ca_file:
            raise ValueError("Dask's configuration has no certificates")
        return distributed.Client(address, timeout=timeout, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError) as error:
        raise BackendError(
            f"No Dask scheduler answers at {address!r} ({error}): check the address, which is "
            "like tcp://host:8786."
        ) from None


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise BackendError(
            f"The cluster failed ({type(error).__name__}: {error}). Check that it is running, and "
            "that the scheduler and every worker have this hpvar and enough memory."
        ) from error
