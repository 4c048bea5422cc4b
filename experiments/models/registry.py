"""The registry: each model's adapter lives in `experiments.models.<name>.adapter`."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from stockout.errors import InputError, suggest

if TYPE_CHECKING:
    from experiments.models.adapter import Adapter

MODELS = ("panic", "rationing", "shopping", "storage", "inventory", "town")


def adapter_for(model: object) -> Adapter[Any, Any]:
    """Import one model's adapter, and no other's."""
    if model not in MODELS:
        raise InputError(f"model: unknown model {model!r}; {suggest(str(model), MODELS)}")
    return importlib.import_module(f"experiments.models.{model}.adapter").ADAPTER
