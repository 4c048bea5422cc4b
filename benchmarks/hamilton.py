"""Hamilton's (1989) GNP growth and estimates, from the tests that statsmodels ships."""

import ast
import importlib.resources
import math

import numpy as np

from empirics.msvar import Parameters

TESTS = importlib.resources.files("statsmodels") / "tsa" / "regime_switching" / "tests"
LAGS = [0.013486, -0.057521, -0.246983, -0.212923]


def series(module: str, name: str) -> np.ndarray:
    """A list in a test module, read from its source, as importing needs statsmodels' own pytest."""
    tree = ast.parse((TESTS / f"test_{module}.py").read_text(encoding="utf-8"))
    lists = {ast.unparse(n.targets[0]): n.value for n in tree.body if isinstance(n, ast.Assign)}
    return np.array([ast.unparse(item).removeprefix("np.") for item in lists[name].elts], float)


def growth() -> np.ndarray:
    return series("markov_autoregression", "rgnp")


def estimates(recession_lags: list[float] = LAGS) -> tuple[Parameters, np.ndarray]:
    """As our parameters, and as those of statsmodels' MarkovAutoregression."""
    lags, variance = np.array([recession_lags, LAGS]), math.exp(-0.262658) ** 2
    stay, enter, means = 0.754673, 0.095915, np.array([-0.358811, 1.163516])
    ours = Parameters(
        means=means[:, None],
        lags=lags[:, :, None, None],
        covariances=[[variance]],
        transitions=[[stay, 1 - stay], [enter, 1 - enter]],
    )
    return ours, np.r_[stay, enter, means, variance, lags.T.ravel()]
