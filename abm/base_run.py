"""What the runs of the rationing, shopping, storage and inventory models have in common."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from abm.event_log import no_event_log
from stockout.arguments import public_name
from stockout.display import Displayed


class EventLog:
    """A dataclass field that holds a log or None, and reads None as `no_event_log`."""

    def __init__(self, *columns: str) -> None:
        self.columns = columns

    def __get__(self, run: object, owner: type | None = None) -> pd.DataFrame:
        log = vars(run)["events"] if run else None  # without a run, it is the field's default
        return no_event_log(self.columns) if run and log is None else log

    def __set__(self, run: object, log: pd.DataFrame | None) -> None:
        vars(run)["events"] = log


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BaseRun(Displayed):
    """The arguments of the `simulate` that made a run."""

    solution: Any = None
    agents: int = 0
    seed: int = 0
    replication: int = 0

    def __repr__(self) -> str:
        return f"<{public_name(type(self))} of {self.agents:,} agents, seed {self.seed}>"
