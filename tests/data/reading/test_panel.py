import pytest

from tests.data.equality import assert_same, note
from tests.data.ids import readable
from tppx import DataError, read_panel

CLEAN = "id,start,end,count,arm\nb,4,9,2,drug\na,0,3,1,none\nb,0,2.5,0,drug\n"


def intervals(panel):
    return list(zip(panel.start.tolist(), panel.end.tolist(), panel.count.tolist(), strict=True))


def test_intervals_gaps_and_groups(save):
    panel = read_panel(save(CLEAN), group="arm")
    assert (list(panel.ids), list(panel.labels)) == (["a", "b"], ["none", "drug"])
    assert intervals(panel) == [(0, 3, 1), (0, 2.5, 0), (4, 9, 2)]
    assert "1 unobserved gap" in note(panel, "Intervals")
    assert_same(read_panel(save(CLEAN), **panel.read_options), panel)
    assert read_panel(save(CLEAN)).labels is None


@pytest.mark.parametrize(
    "text",
    [
        "Patient;From;To;Events\nb;4;9;2,0\na;0;3;1\nb;0;2,5;0\n",
        "b,4,9,2\na,0,3,1\nb,0,2.5,0\n",
        "n,end_day,start_day,subject_id\n2,9,4,b\n1,3,0,a\n0,2.5,0,b\n",
    ],
    ids=readable,
)
def test_other_forms(save, text):
    assert_same(read_panel(save(text, "other.csv")), read_panel(save(CLEAN)))


def test_visit_times_alone(save):
    panel = read_panel(save("id,time,count\na,5,2\na,2,1\nb,0,0\nb,4,3\nc,1,\nc,6,0\nd,0,0\n"))
    assert intervals(panel) == [(0, 2, 1), (2, 5, 2), (0, 4, 3), (1, 6, 0)]
    assert "'d'" in note(panel, "Left out")


def test_a_visit_number_gives_way_to_its_time(save):
    assert intervals(read_panel(save("id,visit,days_elapsed,count\na,1,30,2\n"))) == [(0, 30, 2)]


def test_dated_visits_open_at_the_first(save):
    text = "id,visit_date,count\na,01/02/2024,{}\na,13/02/2024,3\n"
    assert intervals(read_panel(save(text.format("")))) == [(0, 12 * 24, 3)]
    with pytest.raises(DataError, match=r"row 2, subject 'a'.*first visit"):
        read_panel(save(text.format(2)))


def test_dates_as_numbers_do_not_count_from_zero(save):
    unix = save("id,time,count\na,1700000000,0\na,1700000500,3\n")
    assert intervals(read_panel(unix)) == [(1700000000, 1700000500, 3)]
    days = save("id,visit_date,count\na,45292,0\na,45294,3\n")
    with pytest.raises(DataError, match="a number or a spreadsheet's date"):
        read_panel(days)
    assert intervals(read_panel(days, time_format="excel")) == [(0, 48, 3)]


def test_one_column_of_dates_proves_the_order_for_the_other(save):
    panel = read_panel(save("id,start,end,count\na,01/02/2024,13/02/2024,3\n"))
    assert intervals(panel) == [(0, 12 * 24, 3)]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,8,10,0,drug", "from 8 to 10 overlaps that from 4 to 9 in row 2"),
        ("b,12,10,0,drug", "not after the interval's start"),
        ("b,10,10,0,drug", "not after the interval's start"),
        ("b,9,10,-1,drug", "'-1' in column 'count' is negative"),
        ("b,9,10,1.5,drug", "'1.5' in column 'count' is negative, fractional"),
        ("b,9,10,1,none", "'none' in column 'arm' differs"),
    ],
    ids=readable,
)
def test_impossible_rows_are_refused_by_subject_and_row(save, row, message):
    with pytest.raises(DataError, match=f"row 5, subject 'b'.*{message}"):
        read_panel(save(CLEAN + row), group="arm", bad_rows="drop")


def test_a_dropped_count_leaves_its_interval_unobserved(save):
    path = save("id,time,count\na,2,1\na,5,?\na,6,4\n")
    with pytest.raises(DataError, match="row 3, subject 'a'"):
        read_panel(path)
    assert intervals(read_panel(path, bad_rows="drop")) == [(0, 2, 1), (5, 6, 4)]
    with pytest.raises(DataError, match="row 3, subject 'a'"):
        read_panel(save("id,time,count\na,2,1\na,?,1\na,6,4\n"), bad_rows="drop")


def test_the_clinical_trials(real_data):
    bladder = read_panel(real_data("bladder.csv"), group="group")
    assert (len(bladder), set(bladder.labels)) == (85, {"placebo", "treatment"})
    with pytest.raises(DataError, match=r"holds the count.*'basal', 'squamous'"):
        read_panel(real_data("skin.csv"))
    assert len(read_panel(real_data("skin.csv"), count="basal")) == 290
