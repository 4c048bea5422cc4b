import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from abm import calendar, streams

KEY = streams.stream_key(0, 0, "test")


@given(st.floats(2.0**-60, 1e300))
def test_the_logarithm_matches_the_library(x):
    assert streams.log(x) == pytest.approx(math.log(x), rel=5e-16, abs=1e-300)


def test_draws_are_uniform_and_independent_across_every_part_of_the_key():
    size = 200_000
    first = streams.uniforms(KEY, size + 1, 0)
    assert stats.kstest(first, "uniform").pvalue > 1e-3
    keys = [streams.stream_key(*key) for key in ((1, 0, "test"), (0, 1, "test"), (0, 0, "other"))]
    others = [
        first[1:],
        streams.uniforms(KEY, size, 1),
        *(streams.uniforms(k, size, 0) for k in keys),
    ]
    for other in others:
        assert abs(np.corrcoef(first[:-1], other)[0, 1]) < 4 / math.sqrt(size)


@pytest.mark.parametrize(
    ("draw", "law"), [(streams.exponential, "expon"), (streams.normal, "norm")]
)
def test_one_agents_successive_draws_follow_their_law(draw, law):
    assert stats.kstest([draw(KEY, 7, number) for number in range(20_000)], law).pvalue > 1e-3


@given(st.lists(st.sampled_from([0.5, 1.0, 1.5]) | st.floats(0, 2.999), min_size=1, max_size=300))
def test_the_calendar_yields_events_by_time_then_tag(times):
    queue, due = calendar.new_calendar(len(times), 3), calendar.new_slab(len(times))
    for _ in range(2):  # the second round runs on the chunks that the first freed
        for tag, time in enumerate(times):
            calendar.push(queue, int(time), time, -time, tag)
        seen = []
        for slab in range(3):
            if size := calendar.count(queue, slab):
                calendar.take(queue, slab, due)
                calendar.sort(due, size, float(slab), 1.0)
                seen += [(due.time[n], due.tag[n], due.state[n]) for n in due.order[:size]]
        assert seen == sorted((time, tag, -time) for tag, time in enumerate(times))
