"""A slab's random draws, made in batches that vectorise, ahead of the events that use them."""

from typing import NamedTuple

import numpy as np

from abm.calendar import DRAW_BITS, DRAWS, Slab
from abm.panic.rules import Constants
from abm.streams import exponential, uniform
from stockout.arrays import Floats
from stockout.subroutine import inlined, subroutine


class Draws(NamedTuple):
    """By event, for the search that follows it."""

    wait: Floats
    life: Floats  # a lower bound on the weeks left in the economy


def new_draws(capacity: int) -> Draws:
    """Room for `capacity` events."""
    return Draws(np.empty(capacity), np.empty(capacity))


@inlined
def least_life(constants: Constants, luck: float) -> float:
    """Lives are long, so this bound on -log(luck) nearly always settles that the shopper stays."""
    return 0.999 * constants.mean_life * (1 - luck)


@subroutine
def draw_ahead(
    constants: Constants, due: Slab, draws: Draws, first: int, last: int, width: float
) -> int:
    """Draw for events `first` to `last` - 1; count those whose life may end within `width`."""
    tags, waits, lives, leaving = due.tag[first:last], draws.wait[first:], draws.life[first:], 0
    for event in range(len(tags)):
        shopper, draw = tags[event] >> DRAW_BITS, tags[event] & DRAWS
        waits[event] = constants.mean_wait * exponential(constants.wait_key, shopper, draw)
    for event in range(len(tags)):
        shopper, draw = tags[event] >> DRAW_BITS, tags[event] & DRAWS
        lives[event] = least_life(constants, uniform(constants.life_key, shopper, draw))
        leaving += lives[event] <= width
    return leaving
