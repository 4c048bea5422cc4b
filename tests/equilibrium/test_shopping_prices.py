import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from equilibrium.shopping.prices import PriceDistribution
from stockout import InputError

CEILING = 84.605
searches = st.floats(1e-4, 0.9999)


def test_values_of_an_independent_reference_calculation():
    prices = PriceDistribution(0.271, CEILING)
    assert prices.captive_price == pytest.approx(72.086909, abs=1e-6)
    assert prices.search_benefit == pytest.approx(3.738656, abs=1e-6)
    assert prices.min_price / CEILING == pytest.approx(0.7322, abs=1e-4)
    low, high = prices.paid_quantile([0.05, 0.95])
    assert high / low == pytest.approx(1.3214, abs=1e-4)


@pytest.mark.parametrize("q", [1e-4, 0.049, 0.1999, 0.2, 0.271, 0.9, 0.99])
def test_moments_match_quadrature(q):
    prices = PriceDistribution(q, CEILING)
    nodes, weights = np.polynomial.legendre.leggauss(200)
    rank, weights = (nodes + 1) / 2, weights / 2
    quotes, share = prices.quoted_quantile(rank), prices.two_quote_share
    sold = weights * (1 - share + 2 * share * (1 - rank))
    mean, paid = weights @ quotes, sold @ quotes
    assert prices.captive_price == pytest.approx(mean, rel=1e-11)
    assert prices.search_benefit == pytest.approx(weights @ ((2 * rank - 1) * quotes), rel=1e-8)
    assert prices.mean_paid == pytest.approx(paid, rel=1e-11)
    assert prices.quoted_variance == pytest.approx(weights @ (quotes - mean) ** 2, rel=1e-9)
    assert prices.paid_variance == pytest.approx(sold @ (quotes - paid) ** 2, rel=1e-9)


@pytest.mark.parametrize("q", [1e-100, 1e-15, 1e-9])
def test_moments_keep_their_digits_as_search_vanishes(q):
    prices = PriceDistribution(q, 2)
    assert prices.search_benefit / q == pytest.approx(1 / 6)
    assert prices.quoted_variance / q**2 == pytest.approx(1 / 12)
    assert prices.paid_variance / q**2 == pytest.approx(1 / 12)


@pytest.mark.parametrize(("q", "price"), [(0, CEILING), (1, 1.0), (1 - 1e-15, 1.0)])
def test_both_ends_have_one_price(q, price):
    prices = PriceDistribution(q, CEILING)
    assert [prices.captive_price, prices.mean_paid] == pytest.approx([price, price])
    assert [prices.search_benefit, prices.quoted_variance] == pytest.approx([0, 0], abs=1e-10)
    assert prices.paid_quantile([0, 0.5, 0.99]) == pytest.approx(price)
    assert prices.paid_cdf([price - 0.01, price + 0.01]) == pytest.approx([0, 1], abs=1e-9)


@given(searches, st.floats(1.1, 1e4), st.floats(0, 1))
def test_quantiles_invert_and_every_quote_earns_the_same(q, ceiling, rank):
    prices = PriceDistribution(q, ceiling)
    quote = prices.quoted_quantile(rank)
    assert prices.quoted_cdf(quote) == pytest.approx(rank, abs=1e-8)
    assert prices.paid_cdf(prices.paid_quantile(rank)) == pytest.approx(rank, abs=1e-8)
    assert (quote - 1) * (1 - q * rank) == pytest.approx((ceiling - 1) * (1 - q))
    assert prices.paid_cdf(quote) >= prices.quoted_cdf(quote)


@pytest.mark.parametrize(("q", "ceiling"), [(-0.1, 2), (1.1, 2), (np.nan, 2), (0.5, 0.9)])
def test_bad_arguments_are_refused(q, ceiling):
    with pytest.raises(InputError, match="must be"):
        PriceDistribution(q, ceiling)
