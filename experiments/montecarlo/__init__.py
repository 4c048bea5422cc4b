"""One runner for every set of replications. Its machinery is imported on first use."""

from collections.abc import Sequence

from experiments.montecarlo.batches import Batch, BatchResults, Execution, Sample, Samples

__all__ = [
    "Batch",
    "BatchResults",
    "Execution",
    "Sample",
    "Samples",
    "check_reachable",
    "run_batches",
]


def run_batches(batches: Sequence[Batch], execution: Execution) -> BatchResults:
    """Run what is missing. The samples, errors and warnings do not depend on `execution`."""
    from experiments.montecarlo.runner import run_batches

    return run_batches(batches, execution)


def check_reachable(execution: Execution) -> None:
    """Refuse, before any work, a cluster that does not answer or runs another version."""
    if execution.scheduler:
        from experiments.montecarlo.cluster import check_cluster, connect

        with connect(execution.scheduler) as client:
            check_cluster(client)
