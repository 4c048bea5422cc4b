"""The household's problem: the HJB variational inequality, backward in time.

As in the paper, V* values a search that goes on until it succeeds, although the population
stops searching as soon as the threshold falls below its stock. Only this gives the tables.
"""

import math

import numpy as np

from equilibrium.panic.grid import MAX_PEAKS, Decisions, Grid
from stockout.arrays import Floats
from stockout.jit import jit
from stockout.subroutine import inlined, subroutine

_NEGLIGIBLE_LOSS = 16.0  # in temperatures: a logit weight of 1e-7
_TIMING_WEEKS = 0.05  # the logit over searching weighs starting now against this much later


@inlined
def search_outcome(grid: Grid, availability: float) -> tuple[float, float]:
    """The chance that a step of search ends in a purchase, and the weeks it is expected to last."""
    rate = grid.match_rate * max(availability, 1e-12)
    success = -math.expm1(-rate * grid.step)
    return success, success / rate


@inlined
def searching_fraction(gain: Floats, cell: int) -> float:
    """The part of a cell where the interpolated gain from starting a search is positive."""
    here, fraction = gain[cell], 0.0
    for neighbour in (max(cell - 1, 0), min(cell + 1, len(gain) - 1)):
        edge = 0.5 * (here + gain[neighbour])
        if here > 0.0 and edge > 0.0:
            fraction += 0.5
        elif here > 0.0 or edge > 0.0:
            fraction += 0.5 * max(here, edge) / abs(here - edge)
    return fraction


@inlined
def interpolate(values: Floats, cell: float) -> float:
    below = min(int(cell), len(values) - 2)
    return values[below] + (cell - below) * (values[below + 1] - values[below])


@inlined
def _first_above(surplus: Floats, least: float, low: int, high: int) -> int:
    """The first cell from `low` to `high` above `least`, where no maximum lies between them."""
    if surplus[low] > least:
        return low
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if surplus[middle] > least else (middle + 1, high)
    return low


@subroutine
def purchase_options(
    decisions: Decisions, step: int, cell: int, limit: float, temperature: float, options: Floats
) -> int:
    """List where a buyer in `cell` may end up with up to `limit` cells more; return the count.

    Rows of `options` become (cell, probability), rising. At temperature 0 there is one: the best
    of the local maxima within reach and the two ends of the range. Above 0 it is a logit over all
    stocks within reach. A logit over the maxima alone jumps when one appears on a flat surplus.
    """
    surplus = decisions.surplus[step]
    end = min(cell + limit, len(surplus) - 1.0)
    place, best = float(cell), surplus[cell]
    if interpolate(surplus, end) > best:
        place, best = end, interpolate(surplus, end)
    for peak in range(decisions.peaks[step]):
        is_within = cell <= decisions.peak_cell[step, peak] <= end
        if is_within and decisions.peak_surplus[step, peak] > best:
            place, best = decisions.peak_cell[step, peak], decisions.peak_surplus[step, peak]
    count, total = 0, 0.0
    if temperature > 0.0:
        least = best - _NEGLIGIBLE_LOSS * temperature
        rising = int(min(end, decisions.peak_cell[step, 0])) if decisions.peaks[step] else cell
        falling = decisions.peak_cell[step, max(decisions.peaks[step] - 1, 0)] + 1.0
        for whole in range(_first_above(surplus, least, cell, rising), math.ceil(end) + 1):
            worth = surplus[whole] if whole <= end else interpolate(surplus, end)
            if worth > least:
                weight = math.exp((worth - best) / temperature) * min(end + 1.0 - whole, 1.0)
                options[count, 0], options[count, 1] = min(float(whole), end), weight
                count, total = count + 1, total + weight
            elif whole > falling:
                break
    if count == 0:
        options[0, 0], options[0, 1] = place, 1.0
        return 1
    for option in range(count):
        options[option, 1] /= total
    return count


@inlined
def last_alike(decisions: Decisions, cell: int, limit: float, options: Floats) -> int:
    """The last cell whose buyers have the same `options` as those in `cell`."""
    return max(int(options[0, 0]), cell) if limit >= decisions.surplus.shape[1] else cell


@inlined
def _span_of_peaks(surplus: Floats) -> tuple[int, int]:
    """A range that holds every cell just below a maximum. Having no branch, it vectorises."""
    middle, above, last = surplus[1:], surplus[2:], len(surplus) - 1
    first, end = last - 1, last if surplus[last] > surplus[last - 1] else 0
    for below in range(len(above)):
        is_peak = (middle[below] > surplus[below]) & (middle[below] >= above[below])
        first = min(first, below if is_peak else last)
        end = max(end, below + 1 if is_peak else 0)
    return first, end


@subroutine
def _find_peaks(decisions: Decisions, step: int) -> None:
    """Record every local maximum of the surplus, refined by a parabola."""
    surplus, cells, values = (
        decisions.surplus[step],
        decisions.peak_cell[step],
        decisions.peak_surplus[step],
    )
    count, last = 0, len(surplus) - 1
    first, end = _span_of_peaks(surplus)
    for below in range(first, end):
        rise = surplus[below + 1] - surplus[below]
        if rise <= 0.0:
            continue
        cell, value = below + 1.0, surplus[below + 1]
        if below + 1 < last:
            fall = value - surplus[below + 2]
            if fall < 0.0:
                continue
            shift = 0.5 * (rise - fall) / (rise + fall)
            cell, value = cell + shift, value + 0.25 * (rise - fall) * shift
        if count == MAX_PEAKS:  # ripples on a flat surplus: the lowest makes room
            lowest = 0
            for peak in range(count):
                lowest = peak if values[peak] < values[lowest] else lowest
            count -= 1
            for peak in range(lowest, count):
                cells[peak], values[peak] = cells[peak + 1], values[peak + 1]
        cells[count], values[count] = cell, value
        count += 1
    decisions.peaks[step] = count


@subroutine
def _best_surplus(decisions: Decisions, step: int, limit: float, best: Floats) -> None:
    """The highest surplus that a buyer in each cell can reach with up to `limit` cells."""
    surplus, cells = decisions.surplus[step], len(best)
    for cell in range(cells):
        best[cell] = surplus[cell]
    whole = int(limit)
    far, part = surplus[whole:], limit - whole
    for cell in range(len(far) - 1):
        best[cell] = max(best[cell], far[cell] + part * (far[cell + 1] - far[cell]))
    for peak in range(decisions.peaks[step]):
        place, value = decisions.peak_cell[step, peak], decisions.peak_surplus[step, peak]
        within = best[max(math.ceil(place - limit), 0) : int(place) + 1]
        for cell in range(len(within)):
            within[cell] = max(within[cell], value)


@inlined
def carry_back(grid: Grid, later: Floats, now: Floats) -> None:
    """The value of leaving the store with each stock, from the next mid-step's values."""
    flow, discount, above = grid.flow[1:], grid.discount, now[1:]
    now[0] = grid.flow[0] + discount * later[0]
    for cell in range(len(above)):
        above[cell] = flow[cell] + discount * later[cell]


@inlined
def _reach(gain: Floats) -> int:
    """The number of cells, from the first, beyond which nobody searches."""
    reach = 0
    for cell in range(len(gain)):
        reach = max(reach, cell + 2 if gain[cell] > 0.0 else 0)
    return min(reach, len(gain))


@subroutine
def _smooth_threshold(gain: Floats, scale: float) -> None:
    """Replace `gain` by a line through zero at the mean threshold of a logit over searching.

    Ahead of a shortage, searching now and a step later can be equally good over a wide range of
    stocks, so that the best threshold leaps across it. The mean moves smoothly, and it is still
    one threshold, which a simulated shopper can follow.
    """
    searching = 0.0
    for cell in range(len(gain)):
        if gain[cell] > _NEGLIGIBLE_LOSS * scale:
            searching += 1.0
        elif gain[cell] > -_NEGLIGIBLE_LOSS * scale:
            searching += 1.0 / (1.0 + math.exp(-gain[cell] / scale))
    for cell in range(len(gain)):
        gain[cell] = searching - 0.5 - cell


@jit
def optimise(
    grid: Grid, availability: Floats, decisions: Decisions, temperature: float = 0.0
) -> float:
    """Fill `decisions` with the best response to `availability`; return its mean value.

    Above 0, `temperature` smooths the threshold. Targets mix later, in `purchase_options`.
    """
    cells = len(grid.flow)
    value, search_value = grid.final_value.copy(), grid.final_search_value.copy()
    waiting, failing = np.empty(cells), np.empty(cells)
    best, free, gain = np.empty(cells), np.empty(cells), np.empty(cells)
    places = np.empty(cells)  # converting each cell's number in the loops below would not vectorise
    for cell in range(cells):
        places[cell] = cell
    for step in range(len(availability) - 1, -1, -1):
        cell_price, limited = grid.price[step] * grid.step, grid.quota_share[step]
        surplus, kept_gain = decisions.surplus[step], decisions.search_gain[step]
        carry_back(grid, value, waiting)
        carry_back(grid, search_value, failing)
        for cell in range(cells):
            surplus[cell] = waiting[cell] - cell_price * places[cell]
        _find_peaks(decisions, step)
        _best_surplus(decisions, step, grid.quota if limited > 0.0 else float(cells), best)
        if 0.0 < limited < 1.0:
            _best_surplus(decisions, step, float(cells), free)
            for cell in range(cells):
                best[cell] = limited * best[cell] + (1.0 - limited) * free[cell]
        success, duration = search_outcome(grid, availability[step])
        cost = grid.search_cost[step] * duration
        for cell in range(cells):
            buying = best[cell] + cell_price * places[cell]
            search_value[cell] = success * buying + (1.0 - success) * failing[cell] - cost
        for cell in range(cells):
            value[cell] = max(search_value[cell], waiting[cell])
            gain[cell] = search_value[cell] - waiting[cell]
        if temperature > 0.0:
            _smooth_threshold(gain, temperature * grid.step / _TIMING_WEEKS)
        decisions.reach[step] = reach = _reach(gain)
        for cell in range(min(reach + 1, cells)):
            kept_gain[cell] = gain[cell]
    return mean_value(grid, value)


@inlined
def mean_value(grid: Grid, value: Floats) -> float:
    """Average the first mid-step's values over the households of week 0."""
    total = 0.0
    for cell in range(len(value)):
        total += grid.first_mass[cell] * value[cell]
    return total * math.sqrt(grid.discount)
