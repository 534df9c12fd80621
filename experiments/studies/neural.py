"""The neural family on real logs: held-out subjects, and forecasts against each one's past rate."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import train_test_split

from experiments.common import show, study_parser
from tppx import EventData, NeuralTPP, WeightedTPP, read_events
from tppx.data import load_flights

WEEK, YEAR = 168.0, 8766.0
RIVALS = ("poisson", "frailty", "hawkes", "renewal", "self_correcting")


def read(name: str, folder: Path) -> EventData:
    """One of the logs."""
    if name == "flights":
        return load_flights()
    if name == "bikes":
        return read_events(folder / "bikes.csv.gz", id="station", mark=False, period="1w")
    if name == "commits":
        return read_events(folder / "commits.csv.gz", period="1w")
    # By Fader and Hardie's protocol: a purchase a day at most, and windows from the first.
    data = read_events(folder / "cdnow.csv.gz", id="customer", time="date", mark=False)
    days = [np.unique(data.sequence(row)) for row in range(len(data))]
    start = [each[0] for each in days]
    return replace(EventData.from_sequences(days, start=start, end=data.end), clock=data.clock)


def until(data: EventData, end: float) -> EventData:
    """What was known just before ``end``."""
    kept = data.times < end
    offsets = np.append(0, kept.cumsum())[data.offsets]
    return replace(data, times=data.times[kept], offsets=offsets, end=np.full(len(data), end))


# When each forecast is made, and for how long.
FORECASTS = {
    "cdnow": (39 * WEEK, 39 * WEEK),
    "flights": (3 * WEEK, WEEK),
    "bikes": (12 * WEEK, WEEK),
    "commits": (14 * YEAR, YEAR),
}


def forecast(name: str, data: EventData, seed: int) -> dict[str, object]:
    """The errors of a forecast for the subjects who have been seen by then."""
    moment, horizon = FORECASTS[name]
    data = data.subset(until(data, moment).event_counts > 0)
    past = until(data, moment)
    truth = until(data, moment + horizon).event_counts - past.event_counts
    table = NeuralTPP(random_state=seed).fit(past).forecast(past, horizon)
    mean, lower, upper = table.drop("id").to_numpy().T
    own = horizon * past.event_counts / (past.end - past.start)
    return {
        "log": name,
        "rmse": np.sqrt(np.mean((mean - truth) ** 2)),
        "rmse of own rate": np.sqrt(np.mean((own - truth) ** 2)),
        "mae": np.abs(mean - truth).mean(),
        "mae of own rate": np.abs(own - truth).mean(),
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
    }


def held_out(name: str, data: EventData, family: str, seed: int) -> dict[str, object]:
    """A plain fit to 70% of the subjects, scored on the others."""
    train, test = train_test_split(data, test_size=0.3, random_state=seed)
    model: NeuralTPP | WeightedTPP = NeuralTPP(random_state=seed)
    if family != "neural":
        model = WeightedTPP(family=family, weighted=False, random_state=seed)
    score = model.fit(train).score(test) / test.n_events
    distance = model.tables(test)["goodness_of_fit"]["ks_statistic"][0]
    return {"log": name, "family": family, "log-likelihood": score, "KS": distance}


def main() -> None:
    """Print both tables. Without ``--data``, only the flights are forecast."""
    parser = study_parser(__doc__, seeds=1)
    parser.add_argument("--only", choices=("forecasts", "held_out"), help="one of the tables")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)
    seeds = range(arguments.seeds)
    logs = {
        name: read(name, arguments.data) for name in (FORECASTS if arguments.data else ["flights"])
    }
    if arguments.only != "held_out":
        rows = [forecast(name, data, seed) for name, data in logs.items() for seed in seeds]
        show("Forecasts", pl.DataFrame(rows).group_by("log", maintain_order=True).mean())
    if arguments.only != "forecasts" and arguments.data:
        rows = [
            held_out(name, logs[name], family, seed)
            for name in ("commits", "bikes")
            for family in ("neural", *RIVALS)
            for seed in seeds
        ]
        table = pl.DataFrame(rows).group_by("log", "family", maintain_order=True).mean()
        show("Held-out subjects", table)


if __name__ == "__main__":
    main()
