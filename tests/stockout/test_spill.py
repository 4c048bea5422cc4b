import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from stockout.spill import SpillFile

KINDS = st.sampled_from(["i1", "i2", "i4", "i8", "u1", "f4", "f8", "?"])
COLUMNS = arrays(KINDS, st.integers(0, 40))


@given(st.lists(COLUMNS, min_size=1, max_size=4), st.sampled_from([1, 3000]))
def test_arrays_come_back_from_the_file_with_the_same_type_and_bits(columns, repeats):
    columns = [np.repeat(column, repeats) for column in columns]
    with SpillFile(-1) as spill:
        first, second = spill.put(columns), spill.put(columns[::-1])
        for found, expected in zip([*second(), *first()], columns[::-1] + columns, strict=True):
            assert found is not expected
            assert (found.dtype, found.tobytes()) == (expected.dtype, expected.tobytes())
