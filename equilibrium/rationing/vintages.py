"""The response with rationing, integrated over price vintages. It holds for any threshold.

The unknowns are cubic splines in time: the deviations from the steady state of the log reset
price, the log threshold and the reset rate. At each node the goods market clears, the reset price
is optimal and, if it is endogenous, so is the reset rate. Integrals use Gauss's rule in the age of
a price, and closed forms for prices set before the shock.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import root

from equilibrium.rationing.economy import Flow
from equilibrium.rationing.steady import CrossSection
from equilibrium.rationing.timeline import ResponsePath, Timeline
from stockout import NoSolutionError
from stockout.arrays import Floats

_GRIDS = ((32, 32), (64, 64), (128, 96))  # steps in time, and points in each integral over ages
_LIFETIMES = 25  # of a price: older vintages weigh less than exp(-25)
_TOLERANCE = 1e-9
_SMALLEST_STRIDE = 1 / 256


class _Ages:
    """Gauss's rule over ages up to `spans`, behind (-1) or ahead of (+1) every node."""

    def __init__(self, basis: Any, spans: Floats, direction: int, points: int, moment: float):
        places, weights = np.polynomial.legendre.leggauss(points)
        stretch = np.log1p(spans / moment)[:, None]
        self.ages = moment * np.expm1(stretch * (places + 1) / 2)
        self.weights = (self.ages + moment) * stretch * weights / 2
        self.dates = basis.x[:, None] + direction * self.ages
        inside, clock = np.minimum(self.dates, basis.x[-1]), basis.antiderivative()
        # Linear maps from a deviation at the nodes to its value at each age, which is zero past
        # the horizon, and to its integral between the node and that age.
        self.value = basis(inside) * (self.dates <= inside)[..., None]
        self.integral = direction * (clock(inside) - clock(basis.x)[:, None])


def _through(weights: Floats, linear_map: Floats) -> Floats:
    """The Jacobian of a weighted sum over ages."""
    return (weights[:, None] @ linear_map)[:, 0]


@dataclass(frozen=True)
class _Integral:
    """Values at the nodes, and their Jacobian in (price, threshold, reset rate) if asked for."""

    value: Floats
    jacobian: Any = None


class _Integrals:
    """Means over the prices in force, and present values of a new price, along one trial path."""

    def __init__(self, grid: "_Grid", timeline: Timeline, path: Floats, slopes: bool) -> None:
        self.grid, self.slopes, self.firms = grid, slopes, grid.firms
        firms, past, future, given = grid.firms, grid.past, grid.future, grid.given
        price, threshold, rate = path
        level = timeline.log_price_level(grid.nodes)
        nominal = past.value @ price + timeline.log_price_level(past.dates)
        self.past_gaps = firms.gap + nominal - (level + threshold)[:, None]
        self.kept = past.weights * np.exp(-firms.reset_rate * past.ages - past.integral @ rate)
        self.shares = self.kept * (firms.reset_rate + past.value @ rate)
        self.old_gaps = (firms.gap - level - threshold).tolist()
        self.old_share = np.exp(-firms.reset_rate * grid.nodes - grid.clock @ rate)
        ahead = future.value @ threshold
        eroded = timeline.log_price_level(future.dates) + ahead
        self.future_gaps = firms.gap + (price + level)[:, None] - eroded
        waiting = (given.discount_rate + firms.reset_rate) * future.ages + future.integral @ rate
        self.worth = firms.scale * future.weights * np.exp((1 - given.elasticity) * ahead - waiting)

    def _old(self, flow: Flow) -> Floats:
        rate, trend = self.firms.reset_rate, self.grid.given.inflation
        return rate * self.old_share * [flow.lifetime(gap, rate, trend) for gap in self.old_gaps]

    def mean(self, flow: Flow) -> _Integral:
        past, flows, old = self.grid.past, flow(self.past_gaps), self._old(flow)
        value = (self.shares * flows).sum(1) + old + self.grid.defect(flow, "mean")
        if not self.slopes:
            return _Integral(value)
        steeper = self.shares * flow.slope()(self.past_gaps)
        by_rate = _through(self.kept * flows, past.value) - old[:, None] * self.grid.clock
        by_rate -= _through(self.shares * flows, past.integral)
        by_threshold = -np.diag(steeper.sum(1) + self._old(flow.slope()))
        return _Integral(value, np.hstack([_through(steeper, past.value), by_threshold, by_rate]))

    def value(self, flow: Flow) -> _Integral:
        future, terms = self.grid.future, self.worth * flow(self.future_gaps)
        value = terms.sum(1) + self.grid.defect(flow, "value")
        if not self.slopes:
            return _Integral(value)
        steeper = self.worth * flow.slope()(self.future_gaps)
        by_threshold = _through((1 - self.grid.given.elasticity) * terms - steeper, future.value)
        by_rate = -_through(terms, future.integral)
        return _Integral(value, np.hstack([np.diag(steeper.sum(1)), by_threshold, by_rate]))


class _Grid:
    """The equilibrium conditions at one resolution."""

    def __init__(self, firms: CrossSection, timeline: Timeline, steps: int, points: int) -> None:
        self.firms, self.given, self.nodes = firms, firms.economy.parameters, timeline.nodes(steps)
        nodes, rho = self.nodes, self.given.discount_rate
        basis, oldest = CubicSpline(nodes, np.eye(steps + 1)), _LIFETIMES / firms.reset_rate
        self.past = _Ages(basis, np.minimum(nodes, oldest), -1, points, timeline.moment)
        self.future = _Ages(basis, np.full_like(nodes, oldest), 1, points, timeline.moment)
        self.clock = basis.antiderivative()(nodes)
        self.present_value = _present_value(nodes, rho)
        self.unknowns = 3 if self.given.endogenous else 2
        self._defects: dict[tuple[Flow, str], Floats] = {}
        self._calm = _Integrals(self, timeline.scaled(0), np.zeros((3, steps + 1)), False)

    def defect(self, flow: Flow, kind: str) -> Floats:
        """What quadrature misses in the steady state; adding it makes no shock no response."""
        if (flow, kind) not in self._defects:
            self._defects[flow, kind] = np.zeros_like(self.nodes)
            rough = getattr(self._calm, kind)(flow).value
            self._defects[flow, kind] = getattr(self.firms, kind)(flow) - rough
        return self._defects[flow, kind]

    def path(self, unknowns: Floats) -> Floats:
        path = np.zeros((3, len(self.nodes)))
        path[: self.unknowns] = unknowns.reshape(self.unknowns, -1)
        return path

    def conditions(self, unknowns: Floats, timeline: Timeline, slopes: bool = False) -> Floats:
        """The errors in the equilibrium conditions, or with `slopes` their Jacobian."""
        economy, path = self.firms.economy, self.path(unknowns)
        at, fall = _Integrals(self, timeline, path, slopes), 1 - self.given.elasticity
        goods, pricing = at.mean(economy.aggregator), at.value(economy.marginal_profit)
        unit, count = self.firms.value(economy.profit), len(self.nodes)
        if slopes:
            own = fall * np.eye(count, 3 * count, count)
            rows = [goods.jacobian / goods.value[:, None] + own, pricing.jacobian / unit]
        else:
            rows = [np.log(self.firms.scale * goods.value) + fall * path[1], pricing.value / unit]
        if self.given.endogenous:
            rows.append(self._resetting(at, path) / self.firms.reset_gain())
        return np.vstack(rows)[:, : len(unknowns)] if slopes else np.concatenate(rows)

    def _resetting(self, at: _Integrals, path: Floats) -> Floats:
        """The marginal cost of resetting less its gain, or the Jacobian of that.

        The mean price's value Q follows Q' = rho Q + lam J - O, where J is a new price's value
        and O is mean profit.
        """
        firms, economy, given = self.firms, self.firms.economy, self.given
        cost, profit, new = at.mean(economy.cost), at.mean(economy.profit), at.value(economy.profit)
        scale = firms.scale * np.exp((1 - given.elasticity) * path[1])
        rate, share = firms.reset_rate + path[2], scale * cost.value
        labor = economy.labor(share, economy.adjustment_labor(rate))
        outlay = given.adjustment_cost * rate * share / labor
        if not at.slopes:
            steady_new = firms.value(economy.profit)
            steady_flow = firms.scale * firms.mean(economy.profit) - firms.reset_rate * steady_new
            mean = self.present_value @ (scale * profit.value - rate * new.value - steady_flow)
            return outlay - (firms.reset_gain() + new.value - steady_new - mean)
        count = len(self.nodes)
        d_scale = (1 - given.elasticity) * np.eye(count, 3 * count, count)
        d_rate = np.eye(count, 3 * count, 2 * count)
        d_flow = scale * (profit.jacobian.T + profit.value * d_scale.T)
        d_flow -= rate * new.jacobian.T + new.value * d_rate.T
        d_share = d_scale.T + cost.jacobian.T / cost.value
        tiring = given.inverse_frisch / (labor + economy.adjustment_labor(rate))
        d_labor = (d_share - tiring * given.adjustment_cost * rate * d_rate.T) / (
            1 + tiring * labor
        )
        d_outlay = outlay * (d_rate.T / rate + d_share - d_labor)
        return d_outlay.T - new.jacobian + self.present_value @ d_flow.T

    def solve(self, guess: Floats, timeline: Timeline) -> Floats | None:
        """The path nearest `guess` that meets the conditions, if one is found."""
        try:
            found = root(
                self.conditions,
                guess[: self.unknowns].ravel(),
                (timeline,),
                jac=lambda unknowns, _: self.conditions(unknowns, timeline, True),
                options={"xtol": 1e-12, "maxfev": 60},
            )
        except OverflowError:
            return None
        path = self.path(found.x)
        solved = np.abs(found.fun).max() < _TOLERANCE and path[2].min() > -self.firms.reset_rate
        return path if solved else None

    def response_path(self, path: Floats, timeline: Timeline) -> ResponsePath:
        firms, at = self.firms, _Integrals(self, timeline, path, False)
        scale = firms.scale * np.exp((1 - self.given.elasticity) * path[1])
        columns = [
            firms.log_price + path[0],
            firms.log_threshold + path[1],
            firms.reset_rate + path[2],
            scale * at.mean(firms.economy.cost).value,
            at.mean(firms.economy.rationed).value,
        ]
        errors = self.conditions(path[: self.unknowns].ravel(), timeline)
        price, threshold, rate, share, rationed = CubicSpline(self.nodes, columns, 1)(
            timeline.dates
        )
        return ResponsePath(price, threshold, rate, share, rationed, float(np.abs(errors).max()))


def _present_value(nodes: Floats, discount_rate: float) -> Floats:
    """The linear map from a flow at the nodes to its discounted integral up to the horizon."""
    places, weights = np.polynomial.legendre.leggauss(6)
    steps = np.diff(nodes)[:, None]
    waits = steps * (places + 1) / 2
    basis = CubicSpline(nodes, np.eye(len(nodes)))(nodes[:-1, None] + waits)
    pieces = _through(steps * weights / 2 * np.exp(-discount_rate * waits), basis)
    ahead = nodes[:-1] - nodes[:, None]
    return (np.exp(-discount_rate * np.abs(ahead)) * (ahead >= 0)) @ pieces


def _grow_shock(grid: _Grid, timeline: Timeline) -> Floats:
    """Follow the response from no shock to the whole of it, in strides as long as will work."""
    path, direction = np.zeros((2, 3, len(grid.nodes)))
    reached, stride = 0.0, 0.5
    while reached < 1:
        stride = min(stride, 1 - reached)
        found = grid.solve(path + stride * direction, timeline.scaled(reached + stride))
        if found is not None:
            path, direction = found, (found - path) / stride
            reached, stride = reached + stride, 2 * stride
        elif (stride := stride / 4) < _SMALLEST_STRIDE:
            raise NoSolutionError(
                f"no response found to a shock of size {timeline.size:g}: the goods market and "
                f"the pricing condition could be met only up to a size of about "
                f"{reached * timeline.size + 0.0:.3g}. The usual cause is that costs lose "
                "their hold on the price level, as when almost no firm rations or prices are "
                "almost flexible; use a smaller or slower shock"
            )
    return path


def vintage_response(firms: CrossSection, timeline: Timeline) -> tuple[ResponsePath, ResponsePath]:
    """The response, and the same on a grid half as fine, which bounds its error."""
    with np.errstate(all="ignore"):
        grid = _Grid(firms, timeline, *_GRIDS[0])
        path, response_paths = _grow_shock(grid, timeline), []
        for steps, points in _GRIDS[1:]:
            guess = CubicSpline(grid.nodes, path, 1)(timeline.nodes(steps))
            grid = _Grid(firms, timeline, steps, points)
            found = grid.solve(guess, timeline)
            path = _grow_shock(grid, timeline) if found is None else found
            response_paths.append(grid.response_path(path, timeline))
    return response_paths[-1], response_paths[-2]
