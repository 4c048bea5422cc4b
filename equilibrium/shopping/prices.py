"""The prices at which all retailers earn the same profit (Burdett and Judd 1983; Pytka 2017)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stockout.arrays import Floats
from stockout.errors import InputError

_SERIES_BELOW = 0.2  # under this much search the closed forms cancel, so their series are summed
_TERMS = range(26)


@dataclass(frozen=True)
class PriceDistribution:
    """Quoted and paid prices before tax, in units of marginal cost.

    Parameters
    ----------
    aggregate_search : float
        q, the share of quotes that face a rival. At 0 every price is the ceiling; at 1 it is 1.
    max_price : float
        zeta, the ceiling.

    Examples
    --------
    >>> from equilibrium.shopping import PriceDistribution
    >>> PriceDistribution(aggregate_search=0.5, max_price=3).min_price
    2.0
    """

    aggregate_search: float
    max_price: float

    def __post_init__(self) -> None:
        if not 0 <= self.aggregate_search <= 1:
            raise InputError(f"aggregate_search must be 0 to 1, but is {self.aggregate_search}")
        if not 1 <= self.max_price < math.inf:
            raise InputError(f"max_price must be finite and at least 1, but is {self.max_price}")

    @property
    def two_quote_share(self) -> float:
        """The share of units that are bought with two quotes in hand (sbar)."""
        return self.aggregate_search / (2 - self.aggregate_search)

    @property
    def min_price(self) -> float:
        """The lowest quote."""
        return 1 + self._lowest_markup

    @property
    def captive_price(self) -> float:
        """The mean quote, which a household pays if it never compares (p0)."""
        q = self.aggregate_search
        if q in (0, 1):
            return self.min_price
        return 1 + self._lowest_markup * (-math.log1p(-q) / q)

    @property
    def search_benefit(self) -> float:
        """What a second quote saves on average (MPB)."""
        q = self.aggregate_search
        if q < _SERIES_BELOW:
            return self._lowest_markup * sum(k * q**k / ((k + 1) * (k + 2)) for k in _TERMS)
        if q == 1:
            return 0.0
        return self._lowest_markup * ((q - 2) * math.log1p(-q) - 2 * q) / q**2

    @property
    def mean_paid(self) -> float:
        """The mean price of all units sold."""
        return 1 + self.unit_profit

    @property
    def unit_profit(self) -> float:
        """Retailers' profit on the average unit sold."""
        return 2 * self._lowest_markup / (2 - self.aggregate_search)

    @property
    def quoted_variance(self) -> float:
        """The variance of quotes."""
        q = self.aggregate_search
        if q == 1:
            return 0.0
        # With h = -log(1 - q) / 2, it is (zeta - 1)^2 (1 - q) (1 - (h / sinh h)^2).
        h = -math.log1p(-q) / 2
        if q < _SERIES_BELOW:
            excess = sum(h ** (2 * k + 2) / math.factorial(2 * k + 3) for k in _TERMS)
        else:
            excess = math.sinh(h) / h - 1
        spread = excess * (2 + excess) / (1 + excess) ** 2
        return (self.max_price - 1) * self._lowest_markup * spread

    @property
    def paid_variance(self) -> float:
        """The variance of price over all units sold."""
        return self.two_quote_share * self.unit_profit * self.search_benefit

    def quoted_quantile(self, rank: ArrayLike) -> Floats:
        """The inverse of `quoted_cdf`.

        Parameters
        ----------
        rank : array_like
            Shares, from 0 to 1.

        Returns
        -------
        ndarray
            The quote that a share `rank` of retailers undercut.
        """
        rank, q = _shares(rank, "rank"), self.aggregate_search
        if q == 1:
            return np.ones_like(rank)
        return 1 + (self.max_price - 1) * ((1 - q) / (1 - q + q * (1 - rank)))

    def quoted_cdf(self, price: ArrayLike) -> Floats:
        """The distribution of quotes (G).

        Parameters
        ----------
        price : array_like
            In units of marginal cost.

        Returns
        -------
        ndarray
            The share of quotes at or below `price`.
        """
        price, q = np.asarray(price, dtype=float), self.aggregate_search
        if q == 1 or self.min_price >= self.max_price:
            return np.heaviside(price - min(self.min_price, self.max_price), 1.0)
        inside = np.clip(price, self.min_price, self.max_price)
        with np.errstate(divide="ignore"):  # the lowest markup can round to 0
            above = (1 - q) / q * (self.max_price - inside) / (inside - 1)
        return np.where(price <= self.min_price, 0.0, np.clip(1 - above, 0, 1))

    def paid_cdf(self, price: ArrayLike, search: float | None = None) -> Floats:
        """The distribution of paid prices (F).

        Parameters
        ----------
        price : array_like
            In units of marginal cost.
        search : float, optional
            One household's chance of a second quote; by default all units sold are counted.

        Returns
        -------
        ndarray
            The share of units bought at or below `price`.
        """
        quoted = self.quoted_cdf(price)
        return quoted + self._search(search) * quoted * (1 - quoted)

    def paid_quantile(self, rank: ArrayLike, search: float | None = None) -> Floats:
        """The inverse of `paid_cdf`.

        Parameters
        ----------
        rank : array_like
            Shares, from 0 to 1.
        search : float, optional
            One household's chance of a second quote; by default all units sold are counted.

        Returns
        -------
        ndarray
            The price at or below which a share `rank` of units are bought.
        """
        rank, s = _shares(rank, "rank"), self._search(search)
        root = np.sqrt((1 - s) ** 2 + 4 * s * (1 - rank))
        return self.quoted_quantile(np.minimum(2 * rank / (1 + s + root), 1))

    @property
    def _lowest_markup(self) -> float:
        return (1 - self.aggregate_search) * (self.max_price - 1)

    def _search(self, search: float | None) -> float:
        return self.two_quote_share if search is None else float(_shares(search, "search"))


def _shares(values: ArrayLike, name: str) -> Floats:
    shares = np.asarray(values, dtype=float)
    if not np.all((shares >= 0) & (shares <= 1)):
        raise InputError(f"{name} must be between 0 and 1")
    return shares
