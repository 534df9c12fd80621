import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st

from tppx import EventData
from tppx.training.shard import Placement, Shard

lengths = st.lists(st.integers(0, 40), min_size=4, max_size=30)
CPU = torch.device("cpu")


def sequences(sizes):
    return EventData.from_sequences([np.arange(size) for size in sizes], end=50)


@given(lengths, st.integers(1, 4), st.none() | st.integers(1, 7))
def test_processes_share_the_subjects_with_none_repeated_or_lost(sizes, world_size, batch_size):
    shares = []
    for rank in range(world_size):
        placement = Placement(CPU, batch_size, rank, world_size)
        shard = Shard.of(sequences(sizes), lambda batch: batch.index, placement)
        batches = list(shard.each(torch.Tensor.tolist))
        assert max(map(len, batches)) <= (batch_size or len(sizes))
        shares.append(np.concatenate(batches))
    assert sorted(np.concatenate(shares)) == list(range(len(sizes)))
    assert np.ptp([len(share) for share in shares]) <= 1


@given(lengths, st.none() | st.integers(1, 7))
def test_sums_and_collections_do_not_depend_on_batches(sizes, batch_size):
    shard = Shard.of(sequences(sizes), lambda b: b.mask.sum(dim=1), Placement(CPU, batch_size))
    assert shard.collect(lambda n: n).tolist() == sizes
    pairs = shard.zip(shard.map(torch.square))
    assert pairs.sum(lambda pair: (pair[0] * pair[1]).sum()) == sum(size**3 for size in sizes)
