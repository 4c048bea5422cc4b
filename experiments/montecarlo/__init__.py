"""One runner for every set of replications. Its machinery is imported on first use."""

from typing import TYPE_CHECKING

from experiments.montecarlo.batches import Batch, BatchResults, Execution, Sample, Samples
from stockout.lazy import lazy_exports

if TYPE_CHECKING:
    from experiments.montecarlo.runner import run_batches

__all__ = ["Batch", "BatchResults", "Execution", "Sample", "Samples", "run_batches"]

__getattr__, __dir__ = lazy_exports(__name__, {"experiments.montecarlo.runner": "run_batches"})
