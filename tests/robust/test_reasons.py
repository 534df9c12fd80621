from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from tppx import EventData, RobustClustering
from tppx.data import Clock

RNG = np.random.default_rng(0)
END = 24 * 20


def ordinary(size=200):
    return RNG.uniform(0, END, RNG.poisson(size))


NIGHTLY = 24 * RNG.integers(20, size=100) + RNG.uniform(3, 4, 100)
ODD = {
    "hours": ("frailty", np.r_[ordinary(100), NIGHTLY], 0.5, "events from 03:00 to 04:00, against"),
    "marks": ("frailty", ordinary(), 1.0, "events of web, against"),
    "volume": ("poisson", RNG.uniform(0, END, 1500), 0.5, "1,500 events, against 20"),
    "gaps": ("renewal", np.add.outer(ordinary(100), [0, 1 / 360]).ravel(), 0.5, "10 seconds"),
}


@pytest.mark.parametrize("kind", ODD)
def test_an_outlier_is_told_what_was_planted_in_it(kind):
    family, planted, share, words = ODD[kind]
    rng = np.random.default_rng(1)
    times = [planted, *(rng.uniform(0, END, rng.poisson(200)) for _ in range(60))]
    marks = [
        np.where(rng.random(len(t)) < (0.5 if i else share), "web", "app")
        for i, t in enumerate(times)
    ]
    data = EventData.from_sequences(times, marks=marks, end=END + 1, period=24)
    data = replace(data, clock=Clock(datetime(2024, 1, 1)))
    table = RobustClustering(1, family=family, random_state=0).fit(data).tables()["assignments"]
    assert table["odd_in"][0] == kind
    assert words in table["reason"][0]
    assert table["reason"].is_not_null().equals(table["is_outlier"], check_names=False)
