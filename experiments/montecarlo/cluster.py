"""A Dask cluster. Its scheduler hands a dead worker's tasks to the others."""

import logging
import pkgutil
import sys
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from typing import Any

from experiments.montecarlo.batches import Execution
from experiments.montecarlo.pools import Lane, Outlook, Pool
from experiments.montecarlo.tasks import SMALL_PARCEL, Packer, Work, check_version, order, perform
from experiments.output.progress import Progress
from stockout import InputError, StockoutError, __version__

CONNECT_SECONDS = 4.0
_ANSWER_SECONDS = 120.0
_IDLE_SECONDS = 60.0
_CENSUS_SECONDS = 1.0


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`, or an `InputError` within seconds."""
    try:
        import distributed
    except ImportError:
        raise InputError('a scheduler needs Dask: pip install "stockout[cluster]"') from None

    class Client(distributed.Client):
        def start(self, **options: Any) -> None:
            # Dask's own timeout leaves out the handshake, so a silent port would hang for ever.
            super().start(callback_timeout=1.25 * CONNECT_SECONDS, **options)

    # Dask logs tracebacks for faults that it mends, or that reach the caller as errors anyway.
    logger = logging.getLogger("distributed")
    level, client = logger.level, None
    logger.setLevel(logging.CRITICAL)
    try:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
                client = Client(address.strip(), timeout=CONNECT_SECONDS, set_as_default=False)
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


def check_cluster(execution: Execution) -> None:
    """Refuse, before any work, a cluster that does not answer or runs other versions."""
    with connect(str(execution.scheduler)) as client:
        _check_versions(client)


def _check_versions(client: Any) -> None:
    seen, python = client.get_versions(), "{}.{}.".format(*sys.version_info)
    hosts = {f"the Dask worker {address}": item for address, item in seen["workers"].items()}
    for who, item in {"the Dask scheduler": seen["scheduler"], **hosts}.items():
        if not (theirs := item["host"]["python"]).startswith(python):
            raise InputError(
                f"{who} runs Python {'.'.join(theirs.split('.')[:2])}, but this run uses "
                f"{python[:-1]}; start it from the same environment"
            )
    ask = (pkgutil.resolve_name, "stockout:__version__")
    try:
        version = client.run_on_scheduler(*ask)
    except ImportError:
        version = None
    check_version(version, __version__, "the Dask scheduler")
    for address, version in client.run(*ask, on_error="return").items():
        if not isinstance(version, OSError):  # a worker that has just died will be given nothing
            check_version(version, __version__, f"the Dask worker {address}")


class _ClusterLane(Lane):
    shares_queue = True

    def __init__(self, client: Any) -> None:
        self._client, self._packer = client, Packer()
        self._executor = client.get_executor(pure=False)
        self._held: dict[str, Any] = {}

    def submit(self, work: Work, numbers: range, budget: float, afresh: bool) -> Future[Any]:
        recipe, parcels = self._packer.pack(work)
        self._held = {key: self._held.get(key) or self._hold(item) for key, item in parcels.items()}
        return self._executor.submit(perform, *order(recipe, numbers, budget), self._held)

    def _hold(self, parcel: bytes) -> Any:
        """Dask copies a task's result to each worker once, and remakes it if they all die."""
        if len(parcel) <= SMALL_PARCEL:
            return parcel
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(bytes, parcel, pure=False)


class ClusterPool(Pool):
    """Follows the cluster's size as workers come and go; `workers` caps the tasks in flight."""

    task_seconds = 0.25

    def __init__(self, client: Any, workers: int | None, progress: Progress) -> None:
        import dask

        self._client, self._workers, self._progress = client, workers, progress
        patience = dask.config.get("distributed.scheduler.no-workers-timeout", None)
        self._patience = dask.utils.parse_timedelta(patience) or _IDLE_SECONDS
        self._next_census = 0.0
        self._idle_since: float | None = None
        self.lanes = [_ClusterLane(client)]

    def review(self, outlook: Outlook | None) -> None:
        if (now := time.monotonic()) < self._next_census:
            return
        self._next_census = now + _CENSUS_SECONDS
        try:
            threads = sum(self._client.nthreads(callback_timeout=_ANSWER_SECONDS).values())
        except Exception:
            raise _stopped("the connection to the Dask scheduler was lost") from None
        lane = self.lanes[0]
        lane.width = min(threads, self._workers or threads)
        lane.depth = 2 if lane.width == threads else 1
        if threads:
            self._idle_since = None
        elif self._idle_since is None:
            self._idle_since = now
            self._progress.say("Waiting for Dask workers.")
        elif now - self._idle_since > self._patience:
            raise _stopped(f"the Dask scheduler has had no worker for {self._patience:g} s")

    def lose(self, lane: Lane, error: BaseException) -> None:
        from distributed import KilledWorker

        if isinstance(error, KilledWorker):
            raise _stopped("several Dask workers died on one task, perhaps for lack of memory")
        if isinstance(error, CancelledError | OSError):
            raise _stopped("the connection to the Dask scheduler was lost")
        if isinstance(error, ImportError):
            raise InputError(f"a Dask worker lacks a package ({error}); install it there")
        raise error


def _stopped(cause: str) -> StockoutError:
    return StockoutError(f"{cause}; mend the cluster, then run the same command to go on")
