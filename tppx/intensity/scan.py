"""Recurrences along a sequence, without a loop over its elements."""

from collections.abc import Iterator

from torch import Tensor


def scan_pairs(length: int) -> Iterator[tuple[slice, slice]]:
    """The rounds of a Brent-Kung prefix scan, as slices of earlier and of later elements.

    Compose each earlier element into its later one, in place, round after round, and every element
    becomes the composition of all up to it: ``2 log2(length)`` rounds, ``2 length`` compositions.
    """
    strides = [2**level for level in range(length.bit_length() - 1)]
    rounds = [(2 * s - 1, s) for s in strides] + [(3 * s - 1, s) for s in reversed(strides)]
    for first, stride in rounds:
        if first < length:
            yield slice(first - stride, length - stride, 2 * stride), slice(first, None, 2 * stride)


def linear_recurrence_(factors: Tensor, terms: Tensor) -> Tensor:
    """Overwrite ``[..., M]`` terms with ``x[i] = factors[i] * x[i - 1] + terms[i]``.

    Factors are only ever multiplied, so those between 0 and 1 cannot overflow.
    """
    factors = factors.clone()
    for earlier, later in scan_pairs(terms.shape[-1]):
        terms[..., later].addcmul_(factors[..., later], terms[..., earlier])
        factors[..., later].mul_(factors[..., earlier])
    return terms
