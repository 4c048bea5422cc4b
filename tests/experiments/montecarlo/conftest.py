import os
import time
from types import SimpleNamespace

import numpy as np
import pytest


@pytest.fixture
def toys(tmp_path):
    """Work for the runner. Nested functions travel by value, so workers need no test module."""
    caller = os.getpid()

    def draw(number):
        random = np.random.default_rng(number)
        return {"level": random.normal(), "path": random.normal(size=(2, 3))}

    def wait_for(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not (found := condition()):
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.01)
        return found

    def shared(work):
        """Dawdles in the caller until a worker has joined in, however slowly that starts."""

        def dawdle(number):
            if os.getpid() != caller:
                (tmp_path / f"worker-{os.getpid()}").touch()
            elif not any(tmp_path.glob("worker-*")):
                time.sleep(0.2)
            return work(number)

        return dawdle

    def bits(finished):
        return [[(k, v.shape, v.tobytes()) for k, v in one.items()] for one in finished.samples]

    def workers():
        return [int(path.name.split("-")[1]) for path in tmp_path.glob("worker-*")]

    return SimpleNamespace(
        caller=caller, draw=draw, wait_for=wait_for, shared=shared, bits=bits, workers=workers
    )
