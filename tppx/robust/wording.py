"""An outlier's oddity in a few words, in the user's clock and marks."""

from collections.abc import Iterator
from datetime import timedelta

from tppx.data import Schema
from tppx.intensity.grid import Grid
from tppx.robust.reasons import KINDS, Oddity

_DAY, _WEEK = 24, 168
_UNITS = {"days": _DAY, "hours": 1, "minutes": 1 / 60, "seconds": 1 / 3600}


def in_words(
    oddity: Oddity, schema: Schema, grid: Grid, by_days: bool
) -> Iterator[tuple[str, str]]:
    """Each subject's kind of oddity, and a phrase for it; ``by_days``, with no times of day."""
    columns = (values.tolist() for values in vars(oddity).values())
    for _, code, mark, low, high, observed, expected in zip(*columns, strict=True):
        kind, size = KINDS[int(code)], round(observed)
        what = f"{size:,} {'gap' if kind == 'gaps' else 'event'}{'' if size == 1 else 's'}"
        if mark >= 0:
            what += f" of {schema.mark_names[int(mark)]}"
        if kind == "hours":
            start, end = (grid.origin + x * grid.length for x in (low, high))
            if by_days:
                # The noons of the first day and of the last.
                start, end = (
                    start + _DAY / 2,
                    (end if grid.periodic else min(end, schema.end)) - _DAY / 2,
                )
            first, last = (_moment(x, schema, by_days) for x in (start, end))
            what += f" on {first}" if by_days and first == last else f" from {first} to {last}"
        elif kind == "gaps":
            lengths = dict.fromkeys(
                _days(x) if by_days else _duration(x, schema) for x in (low, high)
            )
            what += f"{'' if size == 1 else ', mostly'} of {' to '.join(lengths)}"
        yield kind, f"{what}, against {_rounded(expected)} expected"


def _moment(time: float, schema: Schema, by_days: bool) -> str:
    clock, period = schema.clock, schema.period
    if period is not None:
        time = round(time / period, 9) % 1 * period
    if clock.origin is None:
        return f"{time:.4g}" if period else f"{time + clock.zero:.6g}"
    date = clock.origin + timedelta(minutes=round(60 * time))
    if period is None:
        day, hour = clock.describe(time)[:16].split()
    elif clock.months == 12:
        return f"{date.day} {date:%b}"
    else:
        day = f"{date:%a}" if period == _WEEK else f"day {int(time // _DAY) + 1}"
        day, hour = day * (period > _DAY), f"{date:%H:%M}"
    return day if by_days else f"{day} {hour}".strip()


def _days(length: float) -> str:
    days = round(length / _DAY)
    return f"{days:,} day{'' if days == 1 else 's'}"


def _duration(length: float, schema: Schema) -> str:
    if schema.clock.origin is None:
        return f"{length:.2g}" if length < 10 else f"{length:,.0f}"
    name = next((name for name, size in _UNITS.items() if length >= 2 * size), "seconds")
    return f"{_rounded(length / _UNITS[name])} {name}"


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}" if value >= 0.05 else "under 0.1"
