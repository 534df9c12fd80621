"""Numbering the different values of a text column."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

# A table of 2**20 four-byte slots stays in the processor's cache.
_MAX_BITS = 20


def factorize(text: pl.Series) -> tuple[pl.Series, NDArray[np.uint32]]:
    """The different values, in no order and with ``""`` for null; and each cell's place among them.

    Polars' own encoding slows severalfold once its table outgrows the cache. So each value claims
    a slot by its hash, and only those that lose their slot to another are left to Polars.
    """
    text = text.fill_null("")
    bits = min(_MAX_BITS, len(text).bit_length() + 1)
    slots = text.hash().to_numpy().view(np.uint32)[::2] >> (32 - bits)
    claims = np.zeros(2**bits, np.uint32)
    claims[slots] = np.arange(1, len(text) + 1, dtype=np.uint32)
    (taken,) = claims.nonzero()
    values = text.gather(claims[taken] - 1)
    claims[taken] = np.arange(len(taken))
    codes = claims[slots]
    lost = (values.gather(codes) != text).arg_true()
    others = text.gather(lost)
    extra = others.unique()
    codes[lost] = others.cast(pl.Enum(extra)).to_physical().cast(pl.UInt32) + len(values)
    return pl.concat([values, extra]), codes
