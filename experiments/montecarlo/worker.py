"""A local worker process: it performs the tasks on its standard input until that closes."""

import os
import pickle
import queue
import sys
import threading
from contextlib import suppress
from typing import Any

from experiments.montecarlo.conditions import replication_conditions
from experiments.montecarlo.tasks import perform


def _listen(tasks: queue.SimpleQueue[Any]) -> None:
    # The pipe closes however the caller ends, a kill included, so no worker outlives it.
    with suppress(Exception), os.fdopen(os.dup(0), "rb") as source:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        while True:
            tasks.put(pickle.load(source))
    os._exit(0)


def serve(descriptor: int) -> None:
    """Write each task's report, or the reason why it could not start, to `descriptor`."""
    tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(tasks,), daemon=True).start()
    with suppress(OSError), os.fdopen(descriptor, "wb") as reports, replication_conditions():
        while True:
            try:
                answer: bytes | str = perform(*tasks.get())
            except Exception as error:
                answer = str(error)
            sys.stdout.flush()
            pickle.dump(answer, reports)
            reports.flush()
    os._exit(0)
