from datetime import datetime

import numpy as np
import polars as pl
import pytest

from tppx import EventData
from tppx.data import Clock

MONDAY = datetime(2024, 1, 1)


@pytest.fixture(scope="session")
def clustered():
    """A function that gives a clustering's tables and data, as a user's own estimator might.

    Subject i is in cluster i % n_clusters, whose events all lie near the peak of its curve, at
    6 + 3 * cluster o'clock. The last subject is an outlier.
    """

    def make(n_subjects=12, n_clusters=3, ids=None, marks=("a", "b")):
        rng = np.random.default_rng(0)
        cluster = np.arange(n_subjects) % n_clusters
        peaks = (6 + 3 * np.arange(n_clusters)) % 24
        times = (peaks[cluster, None] + rng.uniform(-1, 1, (n_subjects, 10))) % 24
        data = EventData(
            ids=np.arange(n_subjects) if ids is None else np.array(ids),
            offsets=np.arange(n_subjects + 1) * 10,
            times=(times + 24 * np.arange(10)).ravel(),
            marks=np.arange(times.size) % len(marks),
            mark_names=tuple(marks),
            start=np.zeros(n_subjects),
            end=np.full(n_subjects, 240.0),
            period=24.0,
            clock=Clock(MONDAY),
        )
        component, mark, point = np.indices((n_clusters, len(marks), 97)).reshape(3, -1)
        rates = np.exp(5 * np.cos((point / 4 - peaks[component]) * np.pi / 12) - 5)
        tables = {
            "assignments": pl.DataFrame(
                {
                    "id": data.ids.tolist(),
                    "cluster": cluster,
                    "outlier_score": np.arange(n_subjects) / n_subjects,
                    "is_outlier": np.arange(n_subjects) == n_subjects - 1,
                }
            ),
            "intensity": pl.DataFrame(
                {
                    "component": component,
                    "mark": pl.Series(marks)[mark],
                    "time": point / 4,
                    "mean": rates * (mark + 1),
                }
            ),
        }
        return tables, data

    return make
