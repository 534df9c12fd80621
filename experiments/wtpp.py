"""The weighted fit under contamination: curves, stretches, mixtures, excitation and real logs."""

from pathlib import Path
from typing import Any

import polars as pl

from experiments.changes import changes
from experiments.common import show, study_parser
from tppx import RobustClustering, WeightedTPP, read_events
from tppx.data import load_flights
from tppx.simulate import contaminated_scenario, hawkes_scenario

# The silent share of each day, the share with a burst, and its rate in multiples of the mean.
CASES = {
    "none": (0.0, 0.0, 0.0),
    "20% silent": (0.2, 0.0, 0.0),
    "2% at 30x": (0.0, 0.02, 30.0),
    "2% at 100x": (0.0, 0.02, 100.0),
    "10% at 10x": (0.0, 0.1, 10.0),
    "30% at 2x": (0.0, 0.3, 2.0),
}
PERIODS = 50 * 4


def compare(seeds: int, **scenario: Any) -> pl.DataFrame:
    """A row per case and seed: the weighted fit's scores, and the plain fit's error."""
    rows = []
    for case, (silent, burst, rate) in CASES.items():
        for seed in range(seeds):
            simulation = contaminated_scenario(
                silent_share=silent,
                burst_share=burst,
                burst_rate=rate,
                random_state=seed,
                **scenario,
            )
            ours, plain = (
                simulation.evaluate(
                    WeightedTPP(weighted=weighted, random_state=seed).fit(simulation.data).tables()
                )
                for weighted in (True, False)
            )
            rows.append({"contamination": case, "plain": plain["l1_error"], **ours})
    return pl.DataFrame(rows, infer_schema_length=None).rename({"l1_error": "weighted"})


def sine(seeds: int) -> None:
    """The five cases, with exact times and with times rounded to the minute."""
    for title, resolution in ("exact times", 0.0), ("times rounded to the minute", 1 / 60):
        table = compare(seeds, resolution=resolution).group_by("contamination", maintain_order=True)
        summary = table.agg(
            pl.col("plain", "weighted").mean(),
            pl.col("weighted").max().alias("worst seed"),
            pl.col("precision", "recall", "overlap").mean(),
            (pl.col("n_false").mean() * 20 / PERIODS).alias("false per 20 periods"),
        )
        show(f"Relative L1 error and reported stretches, {title}", summary)


def sparse(seeds: int) -> None:
    """A fifth of the rate, and the clustering paper's peaked intensities."""
    scenarios: dict[str, dict[str, Any]] = {"sine / 5": {"scale": 0.2}}
    scenarios |= {f"class {k + 1}": {"classes": [k]} for k in range(4)}
    runs = pl.concat(
        compare(seeds, **options).select(
            "contamination", "plain", "weighted", intensity=pl.lit(name)
        )
        for name, options in scenarios.items()
    )
    means = runs.group_by("intensity", "contamination", maintain_order=True).mean()
    pairs = means.with_columns(
        pair=pl.format("{} / {}", pl.col("weighted").round(3), pl.col("plain").round(3))
    )
    show(
        "Relative L1 error, weighted / plain",
        pairs.pivot("contamination", index="intensity", values="pair"),
    )
    dirty = runs.filter(~pl.col("contamination").is_in(["none", "30% at 2x"]))
    worse = (dirty["weighted"] > dirty["plain"]).sum()
    print(f"\nThe weighted fit is worse in {worse} of {dirty.height} runs, mild bursts aside.")


def mixture(seeds: int) -> None:
    """The four classes, with a silence and a burst in every day of every sequence."""
    rows = []
    for n_periods in 1, 2, 4:
        for seed in range(seeds):
            simulation = contaminated_scenario(
                classes=range(4), n_sequences=60, n_periods=n_periods, random_state=seed
            )
            models: dict[str, Any] = {
                "weighted": WeightedTPP(4, random_state=seed),
                "unweighted": WeightedTPP(4, weighted=False, random_state=seed),
                "RobustClustering": RobustClustering(4, random_state=seed),
                "RobustClustering, poisson": RobustClustering(
                    4, family="poisson", random_state=seed
                ),
            }
            tables = {name: model.fit(simulation.data).tables() for name, model in models.items()}
            rows.append(
                {"periods": n_periods}
                | {k: simulation.evaluate(v)["purity"] for k, v in tables.items()}
            )
    show("Purity", pl.DataFrame(rows).group_by("periods", maintain_order=True).mean())


def excitation(seeds: int) -> None:
    """A ring of three marks, clean."""
    rows = []
    for seed in range(seeds):
        simulation = hawkes_scenario(random_state=seed)
        for weighted in False, True:
            model = WeightedTPP(family="hawkes", weighted=weighted, random_state=seed)
            rows.append(
                {"weighted": weighted, **simulation.evaluate(model.fit(simulation.data).tables())}
            )
    show("Hawkes errors", pl.DataFrame(rows).group_by("weighted", maintain_order=True).mean())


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
    simulated = {part.__name__: part for part in (sine, sparse, mixture, excitation, changes)}
    parser = study_parser(__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=[*simulated, "real"], default=[*simulated, "real"]
    )
    options = parser.parse_args()
    for name in options.only:
        if name == "real":
            real(options.data)
        else:
            simulated[name](options.seeds)


if __name__ == "__main__":
    main()
