import numpy as np

import tppx
from tests.contract.case import Case
from tppx import NeuralTPP


def paired_events():
    """A rhythm, and events of which half are soon answered by one of another mark."""
    rng, times, marks = np.random.default_rng(0), [], []
    for _ in range(13):
        calls = rng.integers(0, 4, 24) + rng.beta(3, 3, 24)
        answers = calls[:12] + rng.exponential(0.01, 12)
        times.append(np.concatenate([calls, answers]))
        marks.append(["call"] * 24 + ["answer"] * 12)
    return tppx.EventData.from_sequences(times, marks=marks, end=4.5, period=1)


_QUICK = {"width": 8, "patience": 2, "tol": 0.05, "dtype": "float64", "random_state": 0}
CASES = {
    "neural": Case(NeuralTPP(**_QUICK), paired_events),
    "neural_gru_weighted": Case(NeuralTPP(encoder="gru", loss="weighted", **_QUICK), paired_events),
    "neural_attention_catoni": Case(
        NeuralTPP(encoder="attention", loss="catoni", **_QUICK), paired_events
    ),
}
