"""The stationary shopper economy, written plainly on other engines.

The threshold and target are constant, a visit takes one exponential draw, and there is no exit
and no welfare. Each function returns (visits, units sold).
"""

import heapq
import random

import numba
import numpy as np

from abm.streams import exponential
from equilibrium.panic import Parameters, stationary

NORMAL = stationary(Parameters())
THRESHOLD, TARGET, RATE = NORMAL.threshold, NORMAL.target, Parameters().match_rate
SUPPLY = NORMAL.supply


def first_stocks(agents: int) -> np.ndarray:
    """Draws from the stationary distribution."""
    shares = np.random.default_rng(1).random(agents) / NORMAL.searching_share
    return np.maximum(THRESHOLD + np.where(shares < 1, np.log(shares), shares - 1) / RATE, 0)


def on_simpy(stocks: np.ndarray, weeks: float) -> tuple[int, float]:
    """One generator process a shopper."""
    import simpy

    clock, draws, agents = simpy.Environment(), random.Random(1), len(stocks)
    visits, sold = 0, 0.0

    def shopper(runout: float):
        nonlocal visits, sold
        while True:
            idle = max(runout - THRESHOLD - clock.now, 0.0)
            yield clock.timeout(idle + draws.expovariate(RATE))
            visits += 1
            if agents * (1 + SUPPLY * clock.now) > sold:
                sold += TARGET - max(runout - clock.now, 0.0)
                runout = clock.now + TARGET

    for stock in stocks.tolist():
        clock.process(shopper(stock))
    clock.run(until=weeks)
    return visits, sold


def on_mesa(stocks: np.ndarray, weeks: float) -> tuple[int, float]:
    """Mesa agents on its discrete-event simulator."""
    import mesa
    from mesa.experimental.devs import DEVSimulator

    clock, model, agents = DEVSimulator(), mesa.Model(seed=1), len(stocks)
    clock.setup(model)
    visits, sold = 0, 0.0

    class Shopper(mesa.Agent):
        def __init__(self, runout: float) -> None:
            super().__init__(model)
            self.runout = runout
            self.plan()

        def plan(self) -> None:
            idle = max(self.runout - THRESHOLD - clock.time, 0.0)
            clock.schedule_event_relative(self.visit, idle + self.random.expovariate(RATE))

        def visit(self) -> None:
            nonlocal visits, sold
            visits += 1
            if agents * (1 + SUPPLY * clock.time) > sold:
                sold += TARGET - max(self.runout - clock.time, 0.0)
                self.runout = clock.time + TARGET
            self.plan()

    for stock in stocks.tolist():
        Shopper(stock)
    clock.run_until(weeks)
    return visits, sold


@numba.njit
def on_heap(stocks: np.ndarray, weeks: float, draws: np.random.Generator) -> tuple[int, float]:
    """A compiled binary heap of (visit, run-out date) pairs."""
    heap = [(max(k - THRESHOLD, 0.0) + draws.exponential(1 / RATE), k) for k in stocks]
    heapq.heapify(heap)
    visits, sold = 0, 0.0
    while heap[0][0] < weeks:
        now, runout = heap[0]
        visits += 1
        if len(stocks) * (1 + SUPPLY * now) > sold:
            sold += TARGET - max(runout - now, 0.0)
            runout = now + TARGET
        visit = max(runout - THRESHOLD, now) + draws.exponential(1 / RATE)
        heapq.heapreplace(heap, (visit, runout))
    return visits, sold


@numba.njit
def draws_alone(stocks: np.ndarray, weeks: float) -> tuple[int, float]:
    """Each shopper's visits from our own generator, with no ordering and no store."""
    visits, sold = 0, 0.0
    for shopper, runout in enumerate(stocks):
        for draw in range(2**31):
            now = max(runout - THRESHOLD, 0.0) + exponential(1, shopper, draw) * (1 / RATE)
            if now >= weeks:
                break
            visits, sold = visits + 1, sold + TARGET - max(runout - now, 0.0)
            runout = now + TARGET
    return visits, sold
