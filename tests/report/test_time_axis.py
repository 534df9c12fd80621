from datetime import datetime

import numpy as np
import pytest

from tests.report.reading import drawn_texts, flaws
from tppx.data import Clock, Schema
from tppx.report.canvas import over_time, panels
from tppx.report.time_axis import time_axis

pytestmark = pytest.mark.filterwarnings("error")
FRIDAY = Clock(datetime(2013, 2, 1))
MONTHLY, YEARLY = (Clock(datetime(2013, 1, 1), months=months) for months in (1, 12))
LONDON = Clock(datetime(2024, 3, 31), rules="Europe/London")


@pytest.mark.parametrize(
    ("schema", "time", "moment", "ticks"),
    [
        (Schema(0, 99, 24, FRIDAY), 18.51, "18:30", {"00:00", "12:00", "24:00"}),
        (Schema(0, 99, 24, FRIDAY), 23.99, "00:00", {"Time of day"}),
        (Schema(0, 999, 168, FRIDAY), 24 + 9, "09:00 on Saturday", {"Mon", "Sun"}),
        (Schema(0, 99, 1, FRIDAY), 0.25, "15 minutes into the period", {"Minutes into the period"}),
        (Schema(0, 672, None, FRIDAY), 24 * 8, "9 Feb 2013", {"09 Feb"}),
        (Schema(6, 12, None, FRIDAY), 7.5, "1 Feb 2013 07:30", {"08:00"}),
        (Schema(0, 999, 744, MONTHLY), 350, "day 15 of the month", {"1", "15", "31"}),
        (Schema(0, 9999, 8766, YEARLY), 24 * 59.5, "1 March", {"Jan", "Oct"}),
        (Schema(0, 9, None, LONDON), 2, "31 Mar 2024 03:00", {"06:00"}),
        (Schema(1e9, 1e9 + 500), 1e9 + 12, "time 1,000,000,012", {"Time"}),
    ],
    ids=["day", "midnight", "week", "hour", "dates", "morning", "month", "year", "change", "unix"],
)
def test_times_are_in_the_user_s_terms(schema, time, moment, ticks):
    axis = time_axis(schema)
    assert axis.moment(time) == moment
    figure, axes = panels()
    over_time(axes, axis)
    assert ticks <= set(dict(drawn_texts(figure)))


def test_a_week_starts_on_the_weekday_of_the_origin():
    _, (axes,) = panels()
    time_axis(Schema(0, 999, 168, FRIDAY)).apply(axes, 9)
    assert [text.get_text() for text in axes.get_xticklabels(minor=True)][:2] == ["Fri", "Sat"]


@pytest.mark.parametrize("length", np.geomspace(0.01, 300_000, 9).round(2))
@pytest.mark.parametrize("clock", [FRIDAY, Clock()], ids=["dates", "numbers"])
def test_ticks_have_room_in_a_narrow_panel_whatever_the_window(length, clock):
    figure, axes = panels(1, columns=3)
    over_time(axes, time_axis(Schema(5, 5 + length, None, clock)), "Events")
    assert flaws(figure) == []
    assert len(axes[0].get_xticks()) >= 2
