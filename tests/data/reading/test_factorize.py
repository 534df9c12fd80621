import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from tppx.data.reading.factorize import factorize


@given(st.lists(st.none() | st.text("abc", max_size=4), max_size=60))
def test_each_value_is_listed_once_and_found_again(cells):
    values, codes = factorize(pl.Series(cells, dtype=pl.String))
    assert values.is_unique().all()
    assert values.gather(codes).to_list() == [cell or "" for cell in cells]
