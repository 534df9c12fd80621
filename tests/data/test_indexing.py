from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score, train_test_split

from tppx import DataError, EventData
from tppx.baselines import KernelSmoother
from tppx.data import censor


@pytest.fixture(params=["events", "panel"])
def data(request):
    events = EventData.from_sequences([np.linspace(1, 9, n) for n in range(2, 8)], end=10)
    events = replace(events, covariates=pl.DataFrame({"size": range(2, 8)}))
    return events if request.param == "events" else censor(events, [5])


def test_rows_choose_subjects_with_their_covariates(data):
    for rows in (-1, slice(1, 5, 2), [4, 0], np.arange(6) > 3):
        sizes = np.atleast_1d(np.arange(2, 8)[rows]).tolist()
        assert data[rows].event_counts.tolist() == data[rows].covariates["size"].to_list() == sizes
    assert [subject.n_events for subject in data] == list(range(2, 8))
    with pytest.raises(DataError, match="6 rows"):
        replace(data, covariates=data.covariates.head(2))


def test_scikit_learn_splits_the_subjects(data):
    train, test = train_test_split(data, test_size=2, random_state=0)
    assert (type(train), len(test)) == (type(data), 2)
    assert sorted([*train.ids, *test.ids]) == list(data.ids)


def test_scikit_learn_scores_held_out_subjects():
    rng = np.random.default_rng(0)
    data = EventData.from_sequences(list(rng.normal(5, 0.5, (6, 20))), end=10)
    scores = cross_val_score(KernelSmoother(bandwidth=1.0), data, cv=KFold(2))
    assert scores[0] == pytest.approx(KernelSmoother(bandwidth=1.0).fit(data[3:]).score(data[:3]))
    search = GridSearchCV(KernelSmoother(), {"bandwidth": [5.0, 0.3]}, cv=2).fit(data)
    assert search.best_params_ == {"bandwidth": 0.3}
