import pytest

from benchmarks import msvar


@pytest.mark.slow
def test_the_compiled_sampler_agrees_with_one_in_plain_numpy():
    ours, theirs = msvar.compiled(270, 5000)(), msvar.plain_numpy(270, 1000)()
    assert msvar.largest_gap(ours, theirs) < 4
