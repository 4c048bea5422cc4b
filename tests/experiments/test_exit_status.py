"""Exit status 1 means that the answer is no, and so never stands for a failure of ours."""

import pytest

import experiments
from stockout import InputError, NoSolutionError, StockoutError


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (NoSolutionError("nothing clears"), 1, "error: nothing clears"),
        (InputError("no such key"), 2, "error: no such key"),
        (StockoutError("the cluster is gone"), 3, "error: the cluster is gone"),
        (EOFError("Ran out of input"), 3, "EOFError: Ran out of input"),
        (ZeroDivisionError(), 3, "failed unexpectedly"),
        (KeyboardInterrupt(), 130, ""),
    ],
)
def test_each_kind_of_failure_has_its_status(cli, monkeypatch, error, status, message):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(experiments, "fetch", fail)
    run = cli("fetch", "GDPC1")
    assert (run.status, message in run.err, "Aborted" in run.err) == (status, True, False)
