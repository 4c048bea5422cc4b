"""Chen (2017): the claims about US data, and those about the model."""

from pathlib import Path

from experiments.output.findings import Findings
from experiments.replication.papers import inventory_data, inventory_model


def compute(data: Path | None) -> Findings:
    """The model's rows, and the data's if `data` holds the author's file."""
    return inventory_data.compute(data) + inventory_model.compute()
