import numpy as np


def assert_same(ours, theirs):
    """Exactly the same data. Ids and labels are compared as text, which is what files hold."""
    assert type(ours) is type(theirs)
    for name, expected in vars(theirs).items():
        found = getattr(ours, name)
        if name in ("ids", "labels") and expected is not None:
            assert list(found) == list(map(str, expected)), name
        elif name == "clock":
            assert (found.origin, found.zero) == (expected.origin, expected.zero)
        elif name not in ("notes", "read_options"):
            np.testing.assert_array_equal(found, expected, err_msg=name)


def moments(events):
    """The times as Python's dates."""
    return events.clock.in_user_terms(events.times).to_list()


def note(data, topic):
    """The one line of the summary on a topic."""
    (line,) = [line for line in data.notes if line.startswith(topic)]
    return line
