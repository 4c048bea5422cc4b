"""A slab's random draws, made in batches that vectorise, ahead of the events that use them."""

from typing import NamedTuple

import numpy as np

from abm.calendar import DRAW_BITS, DRAWS, Slab
from abm.panic.rules import Constants
from abm.streams import exponential, uniform
from stockout.arrays import Floats
from stockout.subroutine import subroutine


class Draws(NamedTuple):
    """By event, for the search that follows it."""

    wait: Floats
    life: Floats  # a lower bound on the weeks left in the economy


def new_draws(capacity: int) -> Draws:
    """Room for `capacity` events."""
    return Draws(np.empty(capacity), np.empty(capacity))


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
        # Lives are long, so this bound on -log(u) nearly always settles that the shopper stays.
        share = 1 - uniform(constants.life_key, shopper, draw)
        lives[event] = 0.999 * constants.mean_life * share
        leaving += lives[event] <= width
    return leaving
