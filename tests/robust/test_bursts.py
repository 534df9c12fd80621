import numpy as np
import pytest

from tppx import EventData
from tppx.intensity.grid import Grid
from tppx.robust.bursts import burstiness


def test_bursts_count_but_a_daily_spike_and_poisson_noise_do_not():
    rng = np.random.default_rng(0)
    poisson = rng.uniform(0, 24_000, 500)
    spike = np.arange(1000).repeat(7) * 24 + 3.5
    data = EventData.from_sequences([poisson, spike, [], poisson.repeat(7)], end=24_000, period=24)
    found = burstiness(data.batch(), Grid.over(data.schema, 24)).tolist()
    assert found[:3] == [1, 1, 1]
    assert found[3] == pytest.approx(7, rel=0.1)
