import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def panel():
    """Prices that mostly rise, with temporary sales, gaps and weeks that sell nothing."""
    random = np.random.default_rng(0)
    levels = {"category": range(4), "store": range(8), "product": range(7), "week": range(1, 41)}
    frame = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    frame["product"] += 100 * frame["category"]
    steps = random.choice([0, 0.1, -0.1], (len(frame) // 40, 40), p=[0.86, 0.13, 0.01])
    cuts = np.where(random.random(len(frame)) < 0.03, 0.5, 0)
    frame["price"] = (2 + steps.cumsum(axis=1).ravel() - cuts).round(2)
    frame["units"] = random.poisson(np.repeat(random.choice([0.3, 5, 40], len(steps)), 40))
    return frame[random.random(len(frame)) > 0.02].reset_index(drop=True)
