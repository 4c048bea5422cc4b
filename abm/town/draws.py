"""What a slab's trips need, drawn or looked up in batches before they are handled."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.calendar import (
    DRAW_BITS,
    DRAWS,
    Slab,
)
from abm.panic.draws import Draws, draw_ahead, new_draws
from abm.panic.rules import (
    Constants,
)
from abm.town.layout import ShopperTraits
from abm.town.rules import (
    ALARMED,
    Scare,
    kind_of,
    scare_dates,
    stores_met,
)
from stockout.arrays import Floats
from stockout.subroutine import inlined, subroutine

_KIND, STORE, RIVAL, WAITING = range(4)
ALARM_END, _SCARE_START, _SCARE_END = range(3)


class Trips(NamedTuple):
    """By event. The row `WAITING` is the engine's, for those who have yet to plan a visit."""

    draws: Draws
    numbers: NDArray[np.int32]
    dates: Floats


def new_trips(room: int) -> Trips:
    """Room for so many events."""
    return Trips(new_draws(room), np.empty((4, room), np.int32), np.zeros((3, room)))


@subroutine
def look_ahead(
    constants: Constants,
    traits: ShopperTraits,
    stores: int,
    alarm_ends: Floats,
    due: Slab,
    trips: Trips,
    first: int,
    last: int,
) -> None:
    """Fill `trips` for events `first` to `last` - 1, in loops that vectorise."""
    draw_ahead(constants, due, trips.draws, first, last, 0.0)
    tags, kinds = due.tag[first:last], trips.numbers[_KIND][first:]
    firsts, rivals = trips.numbers[STORE][first:], trips.numbers[RIVAL][first:]
    for event in range(len(tags)):
        shopper, draw = tags[event] >> DRAW_BITS, tags[event] & DRAWS
        kinds[event] = kind_of(traits, shopper)
        firsts[event], rivals[event] = stores_met(traits, stores, shopper, draw)
    ends = trips.dates[ALARM_END][first:]
    for event in range(len(tags)):
        is_alarmed = np.int64(kinds[event] == ALARMED)
        ends[event] = is_alarmed * alarm_ends[np.uint64(is_alarmed * (tags[event] >> DRAW_BITS))]
    starts, ends = trips.dates[_SCARE_START][first:], trips.dates[_SCARE_END][first:]
    for event in range(len(tags) if traits.scare_share > 0.0 else 0):
        starts[event], ends[event] = scare_dates(traits, tags[event] >> DRAW_BITS)


@inlined
def shopper_state(trips: Trips, event: np.uint32, scare_units: float) -> tuple[Any, float, Scare]:
    """The kind of an event's shopper, the end of its alarm, and its scare."""
    dates = trips.dates
    scare = (dates[_SCARE_START, event], dates[_SCARE_END, event], scare_units)
    return np.int64(trips.numbers[_KIND, event]), dates[ALARM_END, event], scare
