"""The weighted fit under contamination: curves, stretches, mixtures, excitation and real logs."""

from pathlib import Path

from experiments.common import show, study_parser, sweep
from tppx import WeightedTPP, read_events
from tppx.data import load_flights

# The first has exact times, and times rounded to the minute.
_SWEEPS = {
    "sine": ("wtpp_contamination", f"data.resolution=0,{1 / 60}"),
    **{name: (f"wtpp_{name}",) for name in ("sparse", "mixture", "excitation", "changes")},
}


def real(folder: Path | None) -> None:
    """The bundled departures, and the other real logs if they are at hand."""
    flights = WeightedTPP(random_state=0).fit(load_flights(id="origin")).tables()
    show("Incidents in the departures", flights["incidents"], 1)
    show("Anomalies in the departures", flights["anomalies"], 1)
    if folder is None:
        return
    bikes = read_events(folder / "bikes.csv.gz", id="station", period="1w")
    tables = WeightedTPP(random_state=0).fit(bikes).tables()
    show("Incidents in the bike rentals", tables["incidents"], 1)
    show("Changes in the bike rentals", tables["changes"], 2)
    coal = WeightedTPP(random_state=0).fit(read_events(folder / "coal.csv"))
    show("Changes in the mine disasters", coal.tables()["changes"], 2)


def main() -> None:
    """Run the parts that are asked for."""
    parser, parts = study_parser(__doc__), [*_SWEEPS, "real"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    for name in options.only:
        if name == "real":
            real(options.data)
        else:
            experiment, *overrides = _SWEEPS[name]
            sweep(experiment, options.seeds, *overrides)


if __name__ == "__main__":
    main()
