"""The two-choice queue (Mitzenmacher 2001), as a plug-in. Time is in mean service times.

Jobs reach N servers at rate `load` times N. Each looks at `choices` queues, drawn with
replacement, and joins the shortest; it is lost if that one is full.
"""

from typing import Any, ClassVar

import numpy as np
from scipy.integrate import solve_ivp

import stockout
from abm.streams import exponential, stream_key, uniform
from stockout import setting
from stockout.jit import jit


class Scenario(stockout.BaseScenario):
    """Servers that start idle, and are watched once `warm_up` has passed."""

    model: str = "queue"
    title: str = setting("The two-choice queue", "a heading for tables and reports")
    load: float = setting(0.9, "arrivals per server and unit of time", gt=0, le=10)
    choices: int = setting(2, "queues that a job compares", ge=1, le=100)
    capacity: int = setting(9, "the most jobs in a queue, with the one in service", ge=1, le=1000)
    warm_up: float = setting(200.0, "time before measuring starts", ge=0, le=1e5)
    duration: float = setting(100.0, "time measured", gt=0, le=1e7)
    blind_share: float = setting(0.0, "jobs that do not compare; the limit has none", ge=0, le=1)


def limit_tail(scenario: Scenario) -> np.ndarray:
    """The share of servers with at least 1, 2, ... jobs, averaged over the time measured."""

    def change(time: float, state: np.ndarray, is_measured: bool) -> np.ndarray:
        tail = state[: scenario.capacity]
        joining = -scenario.load * np.diff(np.r_[1.0, tail] ** scenario.choices)
        return np.r_[joining + np.diff(np.r_[tail, 0.0]), tail * is_measured]

    state = np.zeros(2 * scenario.capacity)  # the tail, and its integral
    for length, is_measured in ((scenario.warm_up, False), (scenario.duration, True)):
        path = solve_ivp(
            change, (0, length), state, "LSODA", args=(is_measured,), rtol=1e-9, atol=1e-12
        )
        state = path.y[:, -1]
    return state[scenario.capacity :] / scenario.duration


@jit
def simulated_tail(
    servers: int, load: float, choices: int, capacity: int, blind_share: float,
    start: float, end: float, key: int,
) -> np.ndarray:  # fmt: skip
    """The same for `servers` queues. One clock ticks for arrivals and for every server."""
    jobs, tail = np.zeros(servers, np.int64), np.zeros(capacity)
    now, event = 0.0, 0
    while True:
        # A draw is named by two numbers below 2**32: here, the event's two parts and its purpose.
        high, low = 128 * (event >> 32), event & 0xFFFFFFFF
        now += exponential(key, low, high) / (servers * (1 + load))
        if now >= end:
            return tail / (servers * (end - start))
        server, left = int(servers * uniform(key, low, high + 1)), end - max(now, start)
        if uniform(key, low, high + 2) < load / (1 + load):
            for choice in range(1, 1 if uniform(key, low, high + 3) < blind_share else choices):
                other = int(servers * uniform(key, low, high + 3 + choice))
                server = other if jobs[other] < jobs[server] else server
            if jobs[server] < capacity:
                tail[jobs[server]] += left
                jobs[server] += 1
        elif jobs[server] > 0:
            jobs[server] -= 1
            tail[jobs[server]] -= left
        event += 1


def _measures(tail: np.ndarray) -> dict[str, Any]:
    return {"mean_queue": tail.sum(), "busy_share": tail[0], "tail": tail}


class QueueAdapter(stockout.Adapter):
    """The solution is the scenario with its limit, and a run is a dict."""

    scenario_type = Scenario
    default_agents = 1_000
    variants: ClassVar = {"wrong": {"title": "One job in five does not look", "blind_share": 0.2}}

    def solve(self, scenario):
        return scenario, _measures(limit_tail(scenario))

    def results(self, solution):
        return solution[1]

    def limits(self, solution):
        return solution[1]

    def simulate(self, solution, agents, seed, *, replication, engine):
        given, key = solution[0], stream_key(seed, replication, "events")
        rules = given.load, given.choices, given.capacity, given.blind_share
        end = given.warm_up + given.duration
        return _measures(simulated_tail(agents, *rules, given.warm_up, end, key))
