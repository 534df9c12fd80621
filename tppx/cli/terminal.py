"""What a job prints."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tppx.data import EventData, PanelData
from tppx.report.words import count


def say(text: str) -> None:
    """Print, even where the terminal cannot show the user's characters."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def describe(data: EventData | PanelData) -> str:
    """What was read, and how it was understood."""
    size = f"{count(len(data), 'subject')} and {count(data.n_events, 'event')}"
    lines = [f"Read {size}.", *data.notes]
    return "\n  ".join(lines)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Print each warning once, as one line, and list them for the report."""
    messages: list[str] = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in messages:
            messages.append(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield messages
