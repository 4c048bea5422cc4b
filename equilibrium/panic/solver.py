"""Solve the transition that follows an announcement at week 0."""

import math
import warnings

import numpy as np
import pandas as pd

from equilibrium.panic.fixed_point import TOLERANCE, FixedPoint
from equilibrium.panic.grid import Grid, build_grid
from equilibrium.panic.household import optimise
from equilibrium.panic.instruments import Terms, shelf_price, step_terms
from equilibrium.panic.market import Market, warm_start
from equilibrium.panic.normal_times import Stationary, stationary
from equilibrium.panic.policy import Policy, make_policy
from equilibrium.panic.population import Flows, advance, empty_flows
from equilibrium.panic.scenario import Scenario
from equilibrium.panic.solution import Solution, Welfare
from equilibrium.panic.welfare import discounted_weeks, realised_payoff
from stockout import InputError, NoSolutionError, StockoutWarning
from stockout.arguments import check_first_argument
from stockout.arrays import Floats

_COARSEST_STEP = 0.1
_MAX_CELLS = 4000


def solve(scenario: Scenario) -> Solution:
    """Find the rational-expectations equilibrium that follows an announcement at week 0.

    Parameters
    ----------
    scenario : Scenario
        The economy, the shock and any instruments.

    Returns
    -------
    Solution
        The equilibrium. If the fixed point stalls there is a warning, and `converged` is False.

    Examples
    --------
    >>> from equilibrium.panic import Scenario, solve
    >>> round(solve(Scenario(shock={"search_cost": 50})).welfare.consumer_surplus)
    -132
    """
    check_first_argument(scenario, Scenario, "solve")
    normal, step = stationary(scenario.parameters), scenario.numerics.step
    _check_resolution(normal, step)
    top = max(normal.target + 6, 1.5 * normal.target) + (
        scenario.gift.units if scenario.gift else 0
    )
    while True:
        market, search = _search(scenario, normal, top)
        if _fits(market):
            break
        top *= 2
        if top / step > _MAX_CELLS:
            raise NoSolutionError(
                f"households want to hoard more than {top / 2:.0f} weeks of stock, the top of the "
                "largest grid; use a larger numerics.step, or a smaller shock or price rise"
            )
    solution = _assemble(scenario, normal, market, search, top)
    _warn(solution)
    return solution


def _search(scenario: Scenario, normal: Stationary, top: float) -> tuple[Market, FixedPoint]:
    """Find the fixed point with stocks up to `top`, and leave the market at it."""
    step, holding_cost = scenario.numerics.step, scenario.parameters.holding_cost
    market = Market(grid := build_grid(scenario, normal, step, top))
    search, guess = FixedPoint(market.respond, step), np.ones(len(grid.price))
    if not _is_undisturbed(scenario, normal, grid):
        doublings = max(math.floor(math.log2(_COARSEST_STEP / step) + 1e-9), 1)
        coarser = [build_grid(scenario, normal, step * 2**n, top) for n in range(doublings, 0, -1)]
        guess = warm_start(coarser, len(guess), step)
    elif market.respond(guess, 0.0)[0].min() < 1:
        # Sales equal supply, so only the grid's error empties the shelf; it must start no panic.
        market.grid = grid._replace(shelf=math.inf)
    iterate = search.solve_quickly(guess, holding_cost)
    market.flows = empty_flows(grid, masses=True)
    search.evaluate(iterate.belief, iterate.temperature)
    if not iterate.converged and _fits(market):
        market.smooths_threshold = True
        iterate = search.cool(iterate.belief, holding_cost)
        search.evaluate(iterate.belief, iterate.temperature)
    return market, search


def _fits(market: Market) -> bool:
    """Whether households stay clear of the top of the grid."""
    return bool(market.flows.masses[:, -4:].max() < 1e-12)


def _is_undisturbed(scenario: Scenario, normal: Stationary, grid: Grid) -> bool:
    """Whether every shock and instrument is absent, or of no size."""
    return (
        np.allclose(grid.search_cost, scenario.parameters.search_cost, rtol=1e-12, atol=0)
        and np.allclose(grid.price, scenario.parameters.price, rtol=1e-12, atol=0)
        and scenario.gift_per_household == 0
        and not (grid.quota_share.any() and grid.quota * grid.step < normal.target)
    )


def _check_resolution(normal: Stationary, step: float) -> None:
    cycle = normal.target - normal.threshold
    if cycle < 4 * step:
        raise InputError(
            f"numerics.step: households buy only {cycle:.3g} weeks of stock at a time, too little "
            f"for a step of {step:g}; use a step below {cycle / 4:.2g}"
        )
    if normal.parameters.match_rate * step > 0.5:
        warnings.warn(
            f"numerics.step ({step:g}) is coarse beside a search of "
            f"{1 / normal.parameters.match_rate:.3g} weeks; check the results at half the step",
            StockoutWarning,
            stacklevel=3,
        )


def _assemble(
    scenario: Scenario, normal: Stationary, market: Market, search: FixedPoint, top: float
) -> Solution:
    grid, flows, parameters = market.grid, market.flows, scenario.parameters
    iterate, edges = search.stages[-1], grid.step * np.arange(len(grid.price) + 1.0)
    terms, policy = (
        step_terms(scenario, edges),
        make_policy(grid, market.decisions, iterate.temperature),
    )
    path = _path(normal, grid, flows, terms, policy)
    # Measure against the same households in normal times on the same grid, whose errors cancel.
    numerics = {"horizon": scenario.horizon}
    quiet = scenario.replace(shock=None, prices=None, tax=None, quota=None, numerics=numerics)
    calm = Market(build_grid(quiet, normal, grid.step, top)._replace(shelf=math.inf))
    calm_value = optimise(calm.grid, np.ones(len(path)), calm.decisions, 0.0)
    calm_flows = empty_flows(grid, masses=True)
    advance(calm.grid, calm.decisions, 0.0, calm_flows)
    weeks = discounted_weeks(parameters.effective_rate, edges)
    welfare = Welfare(
        consumer_surplus=iterate.value - calm_value,
        tax_revenue=float(weeks @ (terms.tax * flows.sales)) / grid.step,
        government_expenditure=scenario.gift_per_household * float(shelf_price(scenario, edges)[0]),
        direct_loss=normal.searching_share
        * float(weeks @ (parameters.search_cost - terms.search_cost)),
        realised_surplus=_realised(normal, grid, flows, terms, edges)
        - _realised(normal, grid, calm_flows, step_terms(quiet, edges), edges),
    )
    stages = [(s.temperature, s.residual, s.value - calm_value) for s in search.stages]
    return Solution(
        scenario=scenario,
        stationary=normal,
        welfare=welfare,
        residual=iterate.residual,
        converged=iterate.converged,
        iterations=len(search.values),
        temperature=iterate.temperature,
        surplus_spread=0.0 if iterate.converged else float(np.ptp(search.values[-100:])) / 2,
        policy=policy,
        path=path,
        distribution=_distribution(grid, flows),
        stages=pd.DataFrame(stages, columns=["temperature", "residual", "consumer_surplus"]),
        _grid=grid,
        surplus_drift=search.drift,
    )


def _over_steps(after_trade: Floats, first: float) -> Floats:
    """Average over steps what holds from one mid-step to the next."""
    return (np.r_[first, after_trade[:-1]] + after_trade) / 2


def _holdings(grid: Grid, flows: Flows) -> tuple[Floats, Floats]:
    """Households' mean stock, and the share with none, averaged over each step."""
    stockless = _over_steps(flows.masses[:, 0], flows.masses[0, 0])
    stock = flows.masses @ (grid.step * np.arange(len(grid.flow))) - flows.sales / 2
    return stock, stockless


def _realised(normal: Stationary, grid: Grid, flows: Flows, terms: Terms, edges: Floats) -> float:
    stock, stockless = _holdings(grid, flows)
    payoff = realised_payoff(
        normal.parameters, terms, edges,
        visits=flows.visits, sales=flows.sales, stock=stock, stockless=stockless,
    )  # fmt: skip
    final = normal.value(np.maximum(grid.step * (np.arange(len(grid.flow)) - 0.5), 0))
    return payoff + grid.discount ** len(stock) * float(flows.masses[-1] @ final)


def _path(
    normal: Stationary, grid: Grid, flows: Flows, terms: Terms, policy: Policy
) -> pd.DataFrame:
    stock, stockless = _holdings(grid, flows)
    steps, cells = np.arange(len(stock)), np.arange(len(grid.flow))
    above = np.clip(cells + 0.5 - normal.target / grid.step, 0, 1)
    column = np.clip((policy.threshold / grid.step).astype(int), 0, policy.targets.shape[1] - 1)
    reach = np.where(grid.quota_share > 0, policy.threshold + grid.quota * grid.step, np.inf)
    shelf = _over_steps(flows.shelf, grid.shelf)
    return pd.DataFrame(
        {
            "week": grid.step * (steps + 0.5),
            "search_cost": terms.search_cost,
            "price": terms.price,
            "availability": flows.availability,
            "threshold": np.maximum(policy.threshold, 0),
            "target": np.minimum(policy.targets[steps, column], reach[:, None]).mean(axis=1),
            "searching": flows.visits / (grid.match_rate * grid.step),
            "hoarders": flows.masses @ above,
            "stockless": stockless,
            "store_stock": np.where(np.isinf(shelf), normal.parameters.store_stock, shelf),
            "sales": flows.sales / grid.step,
            "household_stock": stock,
        }
    )


def _distribution(grid: Grid, flows: Flows) -> pd.DataFrame:
    """The density of stocks about every quarter week, in bins of about a quarter unit."""
    stride = max(round(0.25 / grid.step), len(flows.masses) // 200, 1)
    width = max(round(0.25 / grid.step), len(grid.flow) // 200, 1)
    masses = flows.masses[::stride]
    starts = np.arange(0, np.flatnonzero(masses.max(axis=0) > 1e-9)[-1] + 1, width)
    density = np.add.reduceat(masses, starts, axis=1) / (width * grid.step)
    weeks = grid.step * (stride * np.arange(len(masses)) + 0.5)
    return pd.DataFrame(
        {
            "week": np.repeat(weeks, len(starts)),
            "stock": np.tile(grid.step * (starts + (width - 1) / 2), len(weeks)),
            "density": density.ravel(),
        }
    )


def _warn(solution: Solution) -> None:
    messages = []
    if not solution.converged:
        messages.append(
            f"availability did not converge: its residual is {solution.residual:.2g}, against a "
            f"tolerance of {TOLERANCE:g}, even with households mixing. The results are not an "
            "equilibrium's, and their error is unknown; another numerics.step may help"
        )
    elif solution.surplus_drift > 0.05 * abs(surplus := solution.welfare.consumer_surplus):
        messages.append(
            f"consumer surplus ({surplus:.4g}) is uncertain: households had to mix, and it moved "
            f"by {solution.surplus_drift:.2g} between the last two temperatures"
        )
    ending = solution.path[solution.path["week"] > solution.edges[-1] - 1]
    if ending["availability"].min() < 0.9:
        messages.append(
            "the store is still short in the last week of the horizon, where normal times are "
            "assumed to return; lengthen numerics.horizon"
        )
    for message in messages:
        warnings.warn(message, StockoutWarning, stacklevel=3)
