"""The steady state of all four variants, with every integral over price ages in closed form."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import astuple, dataclass

import numpy as np
from scipy.optimize import brentq

from equilibrium.rationing.economy import Economy, Flow
from equilibrium.rationing.scenario import Parameters
from stockout import NoSolutionError


@dataclass(frozen=True)
class SteadyState:
    """Real prices and quantities, and shares as decimals. `labor` is labour in production."""

    output: float
    labor: float
    wage: float
    reset_price: float
    reset_rate: float
    adjustment_probability: float
    excess_demand_share: float
    rationing_probability: float
    new_price_rationing_probability: float
    phillips_slope: float
    welfare: float
    relative_productivity: float
    markup: float
    excess_profit_share: float
    aggregator_profit_share: float
    adjustment_labor_share: float


class CrossSection:
    """Firms whose price ages are exponential, the newest at `gap`, in a cleared goods market."""

    def __init__(self, economy: Economy, gap: float, reset_rate: float) -> None:
        self.economy, self.gap, self.reset_rate = economy, gap, reset_rate
        self.scale = 1 / self.mean(economy.aggregator)
        self.log_threshold = economy.log_threshold(math.log(self.scale))
        self.log_price = gap + self.log_threshold
        self.labor_share = self.scale * self.mean(economy.cost)
        log_cost = economy.log_cost(self.log_threshold)
        aggregates = economy.aggregates(self.labor_share, log_cost, reset_rate)
        self.output, self.labor, self.wage = map(float, aggregates.values())
        self.total_labor = self.labor + economy.adjustment_labor(reset_rate)

    def mean(self, flow: Flow) -> float:
        """A flow's mean over firms."""
        inflation = self.economy.parameters.inflation
        return self.reset_rate * flow.lifetime(self.gap, self.reset_rate, inflation)

    def value(self, flow: Flow) -> float:
        """A flow's present value, over output, for the life of a new price."""
        given = self.economy.parameters
        rate = given.discount_rate + self.reset_rate
        return self.scale * flow.lifetime(self.gap, rate, given.inflation)

    def reset_gain(self) -> float:
        """G: a new price's value less the mean price's, over output.

        Integration by parts leaves only marginal profits, so small gains keep their precision.
        """
        given, marginal = self.economy.parameters, self.economy.marginal_profit
        undiscounted = self.scale * self.mean(marginal) / self.reset_rate
        return given.inflation * (undiscounted - self.value(marginal)) / given.discount_rate

    def net_reset_gain(self) -> float:
        """The gain from resetting faster over its cost, less 1."""
        cost = self.economy.parameters.adjustment_cost * self.reset_rate
        return self.reset_gain() * self.labor / (cost * self.labor_share) - 1

    def phillips_direction(self) -> tuple[float, float]:
        """How ln P and ln Y move with the gap while nominal prices stay as they are."""
        economy, given = self.economy, self.economy.parameters
        scale = -self.scale * self.mean(economy.aggregator.slope())
        threshold = -scale / (given.elasticity - 1)
        share = scale + self.mean(economy.cost.slope()) / self.mean(economy.cost)
        labor = share / (1 + given.inverse_frisch * self.labor / self.total_labor)
        cost = (1 + given.elasticity / economy.supply_elasticity) * threshold
        return -1 - threshold, (1 - given.fixed_share) * (labor - share + cost)

    def residual(self) -> float:
        """The largest relative error in the first-order conditions."""
        pricing = abs(self.value(self.economy.marginal_profit) / self.value(self.economy.profit))
        endogenous = self.economy.parameters.endogenous
        return max(pricing, abs(self.net_reset_gain())) if endogenous else pricing


@contextmanager
def representable(what: str) -> Iterator[None]:
    """Report arithmetic that leaves the range of floating point as having no solution."""
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            yield
    except (ArithmeticError, ValueError) as error:
        raise NoSolutionError(
            f"{what} cannot be computed in floating point at these parameters ({error}); "
            "move elasticity, fixed_share, demand_shape or inflation towards their defaults"
        ) from None


def falling_root(function: Callable[[float], float], start: float, step: float) -> float:
    """Where a function passes from positive to negative, searching outwards from `start`."""
    positive = function(start) > 0
    for _ in range(64):
        end = start + step if positive else start - step
        if (function(end) > 0) != positive:
            return brentq(function, start, end, xtol=1e-15, rtol=1e-15, maxiter=500)
        start, step = end, 2 * step
    raise ArithmeticError("no root")


def cross_section(parameters: Parameters) -> CrossSection:
    """The stationary equilibrium: firms choose their price, and their reset rate if they may."""
    economy, inflation = Economy(parameters), parameters.inflation

    def priced(reset_rate: float) -> CrossSection:
        rate = parameters.discount_rate + reset_rate
        gap = falling_root(
            lambda gap: economy.marginal_profit.lifetime(gap, rate, inflation),
            0.0,
            1 / (parameters.demand_shape + economy.input_elasticity),
        )
        return CrossSection(economy, gap, reset_rate)

    with representable("the steady state"):
        if not parameters.endogenous:
            _require_finite_demand(economy, parameters.reset_rate)
            return priced(parameters.reset_rate)
        if inflation == 0:
            raise NoSolutionError(
                "no steady state at zero inflation with an endogenous reset rate: prices never "
                "go stale, so firms never pay to reset them; set parameters.inflation to a small "
                "number such as 0.0001, or parameters.adjustment_cost to 0"
            )
        least = 0.0 if parameters.rationing else max(economy.input_elasticity * inflation, 0.0)
        margin = falling_root(lambda v: priced(least + math.exp(v)).net_reset_gain(), 0.0, 0.5)
        _require_finite_demand(economy, least + math.exp(margin))
        return priced(least + math.exp(margin))


def demand_growth(economy: Economy) -> float:
    """The elasticity to inflation of the fastest-growing flow that must have a finite mean."""
    given = economy.parameters
    return given.elasticity - 1 if given.rationing else economy.input_elasticity


def _require_finite_demand(economy: Economy, reset_rate: float) -> None:
    given, limit = economy.parameters, reset_rate / demand_growth(economy)
    if given.inflation < limit:
        return
    cause = (
        "spending that buyers want at old prices grows faster than those prices are reset, so "
        "excess demand is infinite. Inflation must be below reset_rate / (elasticity - 1)"
        if given.rationing
        else "without rationing, the labour that old prices call for grows faster than they are "
        "reset, so it is infinite. Inflation must be below reset_rate (1 - fixed_share) / "
        "elasticity"
    )
    raise NoSolutionError(
        f"no steady state at parameters.inflation = {given.inflation:g}: {cause}, "
        f"which is {limit:.6g} ({limit:.2%} a year); lower it, or let prices reset more often"
    )


def excess_demand_share(firms: CrossSection) -> float:
    """1 - Y / Y*, where Y* is output if every firm met its demand."""
    economy, eps = firms.economy, firms.economy.parameters.elasticity
    if firms.mean(economy.rationed) == 0:
        return 0.0
    wanted = firms.scale * firms.mean(Flow(economy.aggregator.above, economy.aggregator.above))
    return max(1 - wanted ** (-eps / (eps - 1)), 0.0)


def _planner_output(economy: Economy, labor: float) -> float:
    """Output if the same labour were spread over firms in the best way."""
    given = economy.parameters
    theta, bend = given.demand_shape, 1 + given.fixed_share * (given.elasticity - 1)
    sorting = ((theta + 1) / (theta + given.elasticity / bend)) ** (bend / (given.elasticity - 1))
    return sorting * ((theta + 1) / theta * given.productivity * labor) ** (1 - given.fixed_share)


def steady_state(firms: CrossSection) -> SteadyState:
    """Everything that is reported about a stationary equilibrium."""
    economy, given = firms.economy, firms.economy.parameters
    with representable("the steady state"):
        profit, rationed = firms.scale * firms.mean(economy.profit), firms.mean(economy.rationed)
        prices, output = firms.phillips_direction()
        power = 1 + given.inverse_frisch
        state = SteadyState(
            output=firms.output,
            labor=firms.labor,
            wage=firms.wage,
            reset_price=math.exp(firms.log_price),
            reset_rate=firms.reset_rate,
            adjustment_probability=-math.expm1(-firms.reset_rate / 4),
            excess_demand_share=excess_demand_share(firms),
            rationing_probability=rationed,
            new_price_rationing_probability=float(economy.rationed(np.array(firms.gap))),
            phillips_slope=prices / output if rationed else 0.0,
            welfare=math.log(firms.output)
            - given.labor_disutility * firms.total_labor**power / power,
            relative_productivity=firms.output / _planner_output(economy, firms.labor),
            markup=(1 - given.fixed_share) / firms.labor_share,
            excess_profit_share=profit - given.fixed_share,
            aggregator_profit_share=1 - firms.labor_share - profit if rationed else 0.0,
            adjustment_labor_share=1 - firms.labor / firms.total_labor,
        )
        if not (all(map(math.isfinite, astuple(state))) and state.reset_price * state.wage > 0):
            raise ArithmeticError("overflow")
    return state
