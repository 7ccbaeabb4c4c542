"""Several variables, options and sampling intervals.

exhaustive  annealing against exhaustive search on 50 small problems
carolina    a joint plan made on 2018 and measured on 2019, beside each pollutant's own
thinning    the predicted error of a yearly mean, beside that of thinned daily records
wells       whole runs for every analyte of two groundwater sites
kola        the time for 1 to 10 elements
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import SCENARIOS, parser, print_table

import netdesign as nd
from netdesign.fitting.records.table import RecordTable

sys.path.append(str(SCENARIOS.parent / "tests"))
from several import small_problem

POLLUTANTS = {"ozone": "ozone_ppb", "PM2.5": "pm25_ugm3"}
ELEMENTS = ["Ni", "Cu", "Co", "As", "Pb", "Cd", "Zn", "Cr", "V", "S"]
WELLS = """crs = "local"
model = {{ transform = "log" }}
design = {{ remove = {closing}, basis = "records", prior = "weak" }}
backtest = {{ enabled = false }}
[stations]
file = "{path}"
id = "well"
value = "result"
time = "date"
units = "ug/l"
convert_units = true
"""
MOSS = """crs = "local"
stations = {{ file = "{path}" }}
model = {{ transform = "log" }}
design = {{ remove = 10 }}
targets = {{ count = 500 }}
map = {{ resolution = 10000 }}
"""


def exhaustive(_):
    def rows():
        gaps = []
        for seed in range(50):
            planner, decisions = small_problem(seed)
            best, found = (
                planner.optimize(**decisions, optimizer=how, workers=1).after
                for how in ("exhaustive", "annealing")
            )
            gaps.append(found / best - 1)
        yield len(gaps), int((np.array(gaps) < 1e-9).sum()), f"{max(gaps):.2%}"

    print_table(["problems", "annealing finds the best", "largest gap"], rows())


def daily_table(data):
    folder = data / "nc_ozone_pm25_daily"
    table = pd.read_csv(folder / "daily.csv", dtype={"site": str}, parse_dates=["date"])
    return table.merge(
        pd.read_csv(folder / "sites.csv", dtype={"site": str})[["site", "lon", "lat"]]
    )


def as_stations(table, value):
    rows = table.dropna(subset=value)[["site", "lon", "lat", "date", value]].sort_values(
        ["site", "date"]
    )
    return nd.Stations.read(rows, value=value, id="site", time="date")


def carolina(data):
    table, fields, judges = daily_table(data), {}, {}
    year = table["date"].dt.year
    for name, value in POLLUTANTS.items():
        counts = table.groupby(["site", year])[value].count().unstack()
        own = table["site"].isin(counts.index[(counts >= 30).all(axis=1)])
        fields[name] = nd.SpatialModel().fit(as_stations(table[own & (year == 2018)], value))
        records, later = (
            nd.RecordField.fit(fields[name]),
            as_stations(table[own & (year == 2019)], value),
        )
        assert later.ids.tolist() == records.stations.ids.tolist()
        judges[name] = records, RecordTable.of(later.records, len(later), records.table.step)

    def loss(name, closed):
        """Return the mean absolute and square error over all readings, in their own sd."""
        records, later = judges[name]
        away, observed = np.isin(records.stations.ids, closed), later.readings.nominal
        errors = (
            (records.forecast(later, ~away, 0.95)["median"] - observed)
            * away[:, None]
            / np.nanstd(observed)
        )
        return np.nanmean(abs(errors)), np.nanmean(errors**2)

    def rows():
        variables = [nd.Variable(name, field) for name, field in fields.items()]
        options = {"basis": "records", "prior": "weak", "targets": nd.Targets(count=400)}
        joint = nd.Planner(variables, **options)
        for count in (5, 10, 15):
            for name, planner in {"both": joint, **joint.variables}.items():
                closed = planner.optimize(remove=count, workers=1).sites.query(
                    "action == 'remove'"
                )["id"]
                losses = np.array([loss(each, closed) for each in fields])
                yield (
                    count,
                    name,
                    *(f"{100 * each:.2f}" for each in (*losses[:, 0], *losses.sum(axis=0))),
                )

    print_table(["closed", "planned for", *POLLUTANTS, "total", "total of squares"], rows())


def thinned(data):
    """Yield each data set's name and its stations by days, a year at a time."""
    table = daily_table(data)
    for name, value in POLLUTANTS.items():
        for year, rows in table.groupby(table["date"].dt.year):
            yield f"North Carolina {name}, {year}", rows, value
    table = pd.read_csv(
        SCENARIOS / "midwest_ozone/ozone_daily.csv", dtype={"station": str}, parse_dates=["date"]
    )
    yield "Midwest ozone, 1987", table.rename(columns={"station": "site"}), "ozone"


def thinning(data):
    def rows():
        for name, table, value in thinned(data):
            days = table.pivot(index="site", columns="date", values=value).dropna(how="all")
            days = days.reindex(columns=pd.date_range(days.columns[0], days.columns[-1]))
            spans = days.apply(
                lambda row: (row.last_valid_index() - row.first_valid_index()).days + 1, axis=1
            )
            days = days[(days.count(axis=1) > 0.9 * spans) & (spans > 0.9 * spans.median())]
            field = nd.SpatialModel().fit(
                as_stations(table[table["site"].isin(days.index)], value), averaging="plain"
            )
            predicted, cells = nd.Planner(field).intervals([3, 6, 12]), []
            for every, own in predicted.groupby("days"):
                misses = [
                    days.iloc[:, start :: int(every)].mean(axis=1) - days.mean(axis=1)
                    for start in range(int(every))
                ]
                pair = np.sqrt([np.mean(own["mean_error"] ** 2), np.mean(np.square(misses))])
                ratios.setdefault(every, []).append((pair[1] / pair[0]) ** 2)
                cells.append(f"{pair[0]:.2f} / {pair[1]:.2f}")
            yield name, len(days), *cells
        yield (
            "predicted over measured, pooled",
            "",
            *(f"{np.mean(each) ** -0.5:.2f}" for each in ratios.values()),
        )

    ratios = {}
    print_table(["predicted / measured", "stations", "every 3rd day", "6th", "12th"], rows())


def timed(text, workers=1):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "scenario.toml")).write_text(text)
        began = time.process_time()
        summary = nd.Scenario(path).run(workers=workers).summary
        return time.process_time() - began, summary


def wells(data):
    def rows():
        for site, closing in {"basic": 3, "comprehensive": 6}.items():
            path = (data / "gwsdat_wells" / f"{site}.csv").resolve()
            table = pd.read_csv(path)
            analytes = table["analyte"][
                table["units"].str.lower().str.endswith("g/l", na=False)
            ].unique()
            head = WELLS.format(path=path.as_posix(), closing=closing)
            each = [
                f'[[variables]]\nname = "{name}"\nwhere = {{ analyte = "{name}" }}\n'
                for name in analytes
            ]
            (alone, _), (seconds, summary) = timed(head + each[0]), timed(head + "".join(each))
            yield (
                site,
                len(summary["variables"]),
                len(summary["failed_variables"]),
                f"{seconds:.0f}",
                f"{seconds / alone:.1f}",
            )

    print_table(
        ["site", "analytes planned", "left out", "CPU seconds", "over the first alone"], rows()
    )


def kola(data):
    def rows():
        path, times = (data / "kola_moss/stations.csv").resolve(), {}
        head = MOSS.format(path=path.as_posix())
        for count in (1, 3, 10):
            times[count], _ = timed(
                head + "".join(f'[[variables]]\nname = "{name}"\n' for name in ELEMENTS[:count])
            )
            yield count, f"{times[count]:.0f}", f"{times[count] / times[1]:.1f}"

    print_table(["elements", "CPU seconds", "over one element"], rows())


if __name__ == "__main__":
    PARTS = {each.__name__: each for each in (exhaustive, carolina, thinning, wells, kola)}
    options = parser(__doc__, data=True)
    options.add_argument("parts", nargs="*", help="by default all")
    asked = options.parse_args()
    for part in asked.parts or PARTS:
        PARTS[part](asked.data)
