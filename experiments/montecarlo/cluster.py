"""A Dask cluster. Its scheduler hands a dead worker's tasks to the others."""

import asyncio
import logging
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from experiments.montecarlo.batches import Execution
from experiments.montecarlo.pools import Lane, Outlook, Pool
from experiments.montecarlo.tasks import SMALL_PARCEL, Packer, examiner, sources_of
from experiments.output.progress import Progress
from stockout import InputError, StockoutError

CONNECT_SECONDS = 4.0
_ANSWER_SECONDS = 120.0
_IDLE_SECONDS = 60.0
_CENSUS_SECONDS = 1.0
# An adaptive cluster asks for a thread for each 5 s of queued work, so 10 s each lets it double.
_BACKLOG_PER_THREAD, _MAX_BACKLOG = 40, 5000


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`, or an `InputError` within seconds."""
    try:
        import distributed
    except ImportError:
        raise InputError('a scheduler needs Dask: pip install "stockout[cluster]"') from None

    async def ask_versions() -> dict[str, Any]:
        """Without a client, which may not get through to another version of Dask."""
        options = distributed.Security().get_connection_args("client")
        async with distributed.rpc(address.strip(), connection_args=options) as scheduler:
            # Dask's own timeout leaves out the handshake, so a silent port would hang for ever.
            await asyncio.wait_for(scheduler.ping(), CONNECT_SECONDS)
            return await asyncio.wait_for(scheduler.versions(), _ANSWER_SECONDS)

    # Dask logs tracebacks for faults that it mends, or that reach the caller as errors anyway.
    logger = logging.getLogger("distributed")
    level, client = logger.level, None
    logger.setLevel(logging.CRITICAL)
    try:
        try:
            with ThreadPoolExecutor(1) as thread:  # a notebook's own thread has a loop already
                versions = thread.submit(asyncio.run, ask_versions()).result()
            _check_versions(versions, "the Dask scheduler")
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
                client = distributed.Client(address.strip(), set_as_default=False)
        except InputError:
            raise
        except Exception as error:
            cause = "no answer" if isinstance(error, OSError) else str(error) or repr(error)
            raise InputError(
                f"cannot reach a Dask scheduler at {address} ({cause}); check that "
                "`dask scheduler` is running there, and write its address as tcp://host:8786"
            ) from None
        yield client
    finally:
        if client is not None:
            with suppress(Exception):
                client.close(timeout=2)
        logger.setLevel(level)


def _check_versions(theirs: dict[str, Any], who: str) -> None:
    from distributed.versions import get_versions

    def named(seen: dict[str, Any]) -> list[str]:
        python = ".".join(seen["host"]["python"].split(".")[:2])
        return [f"Python {python}", f"Dask {seen['packages']['distributed']}"]

    for has, needed in zip(named(theirs), named(get_versions()), strict=True):
        if has != needed:
            raise InputError(
                f"{who} runs {has}, but this run uses {needed}; start it from the same environment"
            )


def check_cluster(execution: Execution) -> None:
    """Refuse, before any work, a cluster that does not answer or runs other code."""
    with connect(str(execution.scheduler)) as client:
        if fault := client.run_on_scheduler(examiner(sources_of(()))):
            raise InputError(f"the Dask scheduler {fault}")
        _check_workers(client, sources_of(execution.plug_ins))


def _check_workers(client: Any, sources: dict[str, str]) -> None:
    for address, versions in client.get_versions()["workers"].items():
        _check_versions(versions, f"the Dask worker {address}")
    for address, fault in client.run(examiner(sources), on_error="return").items():
        if fault and not isinstance(fault, OSError):  # one that has just died is given nothing
            raise InputError(f"the Dask worker {address} {fault}")


class _ClusterLane(Lane):
    client: Any

    def _to_send(self, parcels: dict[str, bytes], afresh: bool) -> dict[str, Any]:
        """Dask copies a task's result to each worker once, and remakes it if they all die."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self.sent = {
                key: self.sent.get(key) or self.client.submit(bytes, item, pure=False)
                for key, item in parcels.items()
                if len(item) >= SMALL_PARCEL
            }
        return parcels | self.sent


class ClusterPool(Pool):
    """Follows the cluster's size as workers come and go; `workers` caps the tasks in flight."""

    task_seconds = 0.25

    def __init__(
        self, client: Any, workers: int | None, packer: Packer, progress: Progress
    ) -> None:
        import dask

        self._client, self._workers, self._progress = client, workers, progress
        patience = dask.config.get("distributed.scheduler.no-workers-timeout", None)
        self._patience = dask.utils.parse_timedelta(patience) or _IDLE_SECONDS
        self._next_census, self._sources, self._checked = 0.0, packer.sources, set[str]()
        self._idle_since: float | None = None
        lane = _ClusterLane(client.get_executor(pure=False), 0, 0, packer)
        lane.client, self.lanes = client, [lane]

    def review(self, outlook: Outlook | None) -> None:
        if (now := time.monotonic()) < self._next_census:
            return
        self._next_census = now + _CENSUS_SECONDS
        try:
            sizes = self._client.nthreads(callback_timeout=_ANSWER_SECONDS)
        except Exception:
            raise _stopped("the connection to the Dask scheduler was lost") from None
        if not self._checked.issuperset(sizes):
            _check_workers(self._client, self._sources)
            self._checked = set(sizes)
        lane, threads = self.lanes[0], sum(sizes.values())
        lane.width = min(threads, self._workers or threads)
        backlog = min(_BACKLOG_PER_THREAD * max(threads, 1), _MAX_BACKLOG + 2 * threads)
        lane.limit = backlog if lane.width == threads else lane.width
        if threads:
            self._idle_since = None
        elif self._idle_since is None:
            self._idle_since = now
            self._progress.say("Waiting for Dask workers.")
        elif now - self._idle_since > self._patience:
            raise _stopped(
                f"the Dask scheduler has had no worker for {self._patience:g} s "
                "(DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT=1h waits longer)"
            )

    def lose(self, lane: Lane, error: BaseException) -> None:
        from distributed import KilledWorker

        if isinstance(error, CancelledError | OSError):
            raise _stopped("the connection to the Dask scheduler was lost")
        _check_workers(self._client, self._sources)  # a newcomer may have been quicker than review
        if isinstance(error, KilledWorker):
            raise _stopped("several Dask workers died on one task, perhaps for lack of memory")
        if isinstance(error, ImportError):
            raise InputError(f"a Dask worker lacks a package ({error}); install it there")
        raise error


def _stopped(cause: str) -> StockoutError:
    return StockoutError(f"{cause}; mend the cluster, then run the same command to go on")
