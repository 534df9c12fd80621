from datetime import datetime
from importlib.resources import files

import numpy as np

from tppx.data import load_flights


def test_february_by_route():
    events = load_flights()
    assert (len(events), events.n_events, events.period) == (185, 23_698, 24)
    assert events.clock.origin == datetime(2013, 2, 1)
    assert (set(events.start), set(events.end)) == ({0}, {28 * 24})
    assert np.mean(events.times % 24 < 4) < 0.01
    assert "cancelled" in events.notes[0]
    assert len((files("tppx.data") / "flights.parquet").read_bytes()) < 10**6


def test_other_subjects_and_marks():
    events = load_flights(id="carrier", mark="origin", period="1w")
    assert (len(events), events.mark_names) == (15, ("EWR", "JFK", "LGA"))
    assert events.clock.origin.weekday() == 0
