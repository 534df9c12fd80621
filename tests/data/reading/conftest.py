import pytest

from tppx import read_events


@pytest.fixture
def save(tmp_path):
    """A function that writes text or bytes to a file, and returns its path."""

    def write(content, name="log.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(save):
    """A function that reads text or bytes as an event log."""
    return lambda content, **options: read_events(save(content), **options)


@pytest.fixture
def read_times(read):
    """A function that reads one subject's times."""

    def parse(*times, **options):
        return read("id\ttime\n" + "".join(f"a\t{time}\n" for time in times), **options)

    return parse
