"""How far the computed rules and statistics are from the model's own."""

import numpy as np

from equilibrium.shopping.choice import choose
from equilibrium.shopping.policy import spending_at
from equilibrium.shopping.population import Economy, respond
from equilibrium.shopping.scenario import Numerics
from stockout.arrays import Floats

_HOUSEHOLDS = 48  # of each age
_QUADRATURE_NODES = 11


def euler_errors(economy: Economy) -> Floats:
    """The relative gap between spending and what the Euler equation asks, over typical households.

    They lie off every grid, and expect normal shocks by Gauss-Hermite quadrature, so the errors
    include those of the income lattice.
    """
    process, policy = economy.grids.process, economy.policy
    parameters = economy.scenario.parameters
    gross, random = 1 + parameters.interest_rate, np.random.default_rng(0)
    ranks, errors = (np.arange(_HOUSEHOLDS) + 0.5) / _HOUSEHOLDS, []
    for year in range(parameters.lifespan - 1):
        state, assets = economy.opening_at(year, ranks)
        state, income = _earn(economy, year, state, *random.standard_normal((2, _HOUSEHOLDS)))
        cash = gross * assets + income
        spent = spending_at(policy, year, state, cash)
        count = _QUADRATURE_NODES if year + 1 < process.working_years else 1
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        state, income = _earn(economy, year + 1, state[:, None, None], nodes[:, None], nodes)
        later = spending_at(policy, year + 1, state, gross * (cash - spent)[:, None, None] + income)
        terms = _log_marginal(economy, year + 1, later.reshape(_HOUSEHOLDS, -1))
        terms += np.log(np.outer(weights, weights).ravel() / weights.sum() ** 2)
        worth = np.log(parameters.discount_factor * gross) + np.logaddexp.reduce(terms, axis=1)
        asked = _spending_worth(economy, year, worth)
        errors.append(np.abs(np.minimum(asked, cash) / spent - 1))
    return np.concatenate(errors)


def _earn(
    economy: Economy, year: int, state: Floats, lasting: Floats, passing: Floats
) -> tuple[Floats, Floats]:
    """This year's state and income, from last year's state and two standard normal shocks."""
    process = economy.grids.process
    state = state + process.permanent[year] * lasting
    total = state + process.transitory[year] * passing
    return total if year == process.working_years - 1 else state, process.median[year] * np.exp(
        total
    )


def _log_marginal(economy: Economy, year: int, spending: Floats) -> Floats:
    retired = year >= economy.policy.working_years
    return choose(economy.scenario.parameters, economy.prices, spending, retired).log_marginal


def _spending_worth(economy: Economy, year: int, log_marginal: Floats) -> Floats:
    """The spending at which marginal utility has this logarithm."""
    menu = economy.policy.menu(year)
    middle = len(menu.spending) // 2
    unit = _log_marginal(economy, year, menu.spending[[middle]]) - np.log(menu.marginal[middle])
    return np.interp(-np.exp(np.minimum(log_marginal - unit, 700)), -menu.marginal, menu.spending)


def refined(economy: Economy) -> Economy:
    """The same prices on grids four times as fine in assets and twice in income."""
    numerics = economy.scenario.numerics
    finer = Numerics.model_construct(  # unchecked, since it may pass the limits that users have
        asset_nodes=4 * numerics.asset_nodes, income_refinement=2 * numerics.income_refinement
    )
    scenario = economy.scenario.model_copy(update={"numerics": finer})
    return respond(scenario, economy.prices.aggregate_search)
