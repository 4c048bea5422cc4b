"""The convergence test, on made-up samples whose truth is known."""

import numpy as np
import pytest

from experiments.verifying.convergence import Check, Statistic, judge
from experiments.verifying.verdict import verdict

LADDER = [100, 1_000, 10_000, 100_000]


def judged(seed=0, replications=48, bias=0.0, rate=-0.5, width=(), **statistic):
    random = np.random.default_rng(seed)
    samples = [
        {"x": 1 + bias + 1 / n + n**rate * random.standard_normal((replications, *width))}
        for n in LADDER
    ]
    return judge(Statistic("x", np.ones(width), **statistic), LADDER, samples, seed)


@pytest.mark.parametrize("width", [(), (20,)])
def test_a_right_model_passes_on_nearly_every_seed_and_the_interval_covers(width):
    judgements = [judged(seed, width=width) for seed in range(100)]
    assert sum(item.status == "passed" for item in judgements) >= 99
    assert sum(item.slope_low <= -0.5 <= item.slope_high for item in judgements) >= 87
    # A noise of 1/sqrt(N) reaches 1% at 10,000 agents.
    assert np.median([j.agents_for_1_percent for j in judgements]) == pytest.approx(1e4, rel=0.1)


def test_bias_fails_unless_it_is_the_solvers():
    assert judged(bias=0.01).status == "failed"
    excused = judged(bias=0.01, grid_error=0.011)
    assert (excused.status, excused.bias) == ("passed", pytest.approx(0.01, abs=0.002))


def test_a_one_sided_gap_passes_if_it_vanishes_at_the_rate():
    def status(seed, bias):
        random = np.random.default_rng(seed)
        samples = [{"x": bias + abs(random.standard_normal(48)) / n**0.5} for n in LADDER]
        return judge(Statistic("x", 0, scale=1), LADDER, samples, seed).status

    assert sum(status(seed, 0) == "passed" for seed in range(50)) >= 49
    assert {status(seed, 2 / LADDER[-1] ** 0.5) for seed in range(50)} == {"failed"}


def test_a_slower_rate_fails():
    assert "slope" in judged(rate=-0.3).reason
    assert judged(rate=-0.3).status == "failed"


@pytest.mark.parametrize("replications", [1, 2, 7])
def test_too_few_replications_are_not_a_pass(replications):
    results = verdict([judged(replications=replications)], [], replications).results
    assert (results["passed"], results["status"]) == (False, "inconclusive")


def test_a_failed_check_fails_the_run():
    assert verdict([judged()], [Check("c", True, "")], 48).results["passed"]
    assert not verdict([judged()], [Check("c", False, "")], 48).results["passed"]
