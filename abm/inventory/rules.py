"""What a firm takes as given in a quarter, and what it sells."""

from typing import NamedTuple

from abm.streams import stream_key
from equilibrium.inventory import Scenario
from equilibrium.inventory.markets import Quarter
from stockout.jit import jit


class FirmInputs(NamedTuple):
    """What every firm chooses or faces in a quarter."""

    stock: float
    demand: float  # at a shifter of 1
    match_probability: float
    dispersion: float
    love_of_variety: float
    survival: float
    backorders: bool


def firm_inputs(scenario: Scenario, quarter: Quarter) -> FirmInputs:
    """A retailer takes the whole stock of the producer it meets, so its demand has no spread."""
    given, varieties = scenario.parameters, scenario.retailers is None
    return FirmInputs(
        float(quarter["stock"]),
        float(quarter["demand" if varieties else "stock"]),
        float(quarter["match_probability"]),
        given.demand_dispersion if varieties else 0.0,
        given.love_of_variety,
        1 - given.depreciation,
        scenario.agents.backorders,
    )


def firm_keys(seed: int, replication: int, who: str) -> tuple[int, int]:
    """The streams of matches and of demand shifters."""
    return stream_key(seed, replication, f"{who} match"), stream_key(seed, replication, who)


@jit(inline=True)
def units_sold(wanted: float, stock: float, backorders: bool) -> float:
    """A firm sells what is wanted, as far as its stock goes."""
    return wanted if backorders else min(wanted, stock)
