"""On a first run, compile the town's engine on a second core while the solver compiles its own."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from abm.panic.accounts import Accounts
from abm.panic.ledger import empty_ledger
from abm.town import fast_engine
from abm.town.best_response import best_rule, offer_chances
from abm.town.ledger import OFFER_SIZES
from abm.town.run import valuation_of
from abm.town.simulation import simulate
from equilibrium.panic import Policy
from equilibrium.panic.grid import build_grid
from equilibrium.town import Scenario, Solution


def _example() -> Solution:
    """A small town under the rule of normal times, which needs none of the solver."""
    scenario = Scenario().replace(numerics={"step": 0.1})
    price, step = scenario.parameters.price, scenario.numerics.step
    normal = Solution(scenario, price).normal
    grid = build_grid(scenario.as_panic(price), normal, step, 2 * normal.target)
    solution, steps = Solution(scenario, price, grid=grid), len(grid.price)
    rule = np.full(steps, normal.threshold), np.full((steps, 1, 1), normal.target)
    vars(solution)["policy"] = Policy(step, *rule)
    return solution


def compile_engine() -> None:
    """Compile all that a run needs."""
    simulate(_example(), 100)


def _compile_results() -> None:
    solution = _example()
    policy = solution.policy
    ledger = empty_ledger(policy.step, len(policy.threshold), solution.normal.target)
    Accounts(valuation_of(solution), ledger, 1)
    offers = offer_chances(np.zeros((len(solution.grid.price), 2, OFFER_SIZES + 1)))
    best_rule(solution.grid, offers)


def _would_gain() -> bool:
    """Whether the engine has yet to be compiled, and another process could store it for us."""
    with contextlib.suppress(AttributeError, OSError, TypeError):  # no cache, or not a writable one
        kernel = vars(fast_engine)["_run_slabs"]
        folder = Path(kernel._cache.cache_path)
        folder.mkdir(parents=True, exist_ok=True)
        return not (kernel.signatures or any(folder.glob("*.nbc"))) and os.access(folder, os.W_OK)
    return False


@contextlib.contextmanager
def compiling_meanwhile(chore: Callable[[], object] = lambda: None) -> Iterator[None]:
    """Fill the kernel cache from another process during the block; do `chore`, and wait for it.

    If that process fails, the engine is compiled on first use as always.
    """
    process = None
    if _would_gain():
        paths = filter(None, (str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")))
        code = f"from {__name__} import compile_engine; compile_engine()"
        with contextlib.suppress(OSError):
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", code],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
    try:
        yield
        if process:
            _compile_results()
            chore()
            process.wait()
    finally:
        if process:
            process.kill()
            process.wait()
