"""Closing a third of the stations on the first half of real records, measured on the second.

One predictor, the model of the earlier records, judges every rule. Stations have over 70% of their
values in each half.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pysensors
from common import parser, print_table

import netdesign as nd
from netdesign.fitting.records.table import RecordTable

SPLITS, DRAWS = 4, 20


def daily(data, value):
    folder = data / "nc_ozone_pm25_daily"
    table = pd.read_csv(folder / "daily.csv", dtype={"site": str}, parse_dates=["date"])
    places = pd.read_csv(folder / "sites.csv", dtype={"site": str}, index_col="site")
    return table.pivot(index="site", columns="date", values=value).dropna(how="all"), places


def networks(data):
    """Yield each network's name, its stations by periods, and their longitudes and latitudes."""
    yield "North Carolina ozone", *daily(data, "ozone_ppb")
    yield "North Carolina PM2.5", *daily(data, "pm25_ugm3")
    table = pd.read_csv(
        data / "ozone2" / "ozone_daily.csv", dtype={"station": str}, parse_dates=["date"]
    )
    yield (
        "Midwest ozone",
        table.pivot(index="station", columns="date", values="ozone"),
        table.groupby("station").first(),
    )
    table = pd.read_csv(
        data / "colorado_temperature" / "stations.csv", dtype={"station": str}, index_col="station"
    )
    months = table.drop(columns=["lon", "lat", "elevation"])
    yield "Colorado temperature", months.set_axis(pd.to_datetime(months.columns), axis=1), table


def halves(table):
    table = table.loc[:, table.notna().mean() > 0.5]  # Most ozone monitors rest in winter.
    half = table.shape[1] // 2
    earlier, later = table.iloc[:, :half], table.iloc[:, half:]
    complete = (earlier.notna().mean(axis=1) > 0.7) & (later.notna().mean(axis=1) > 0.7)
    return earlier[complete], later[complete]


def as_stations(table, places):
    long = (
        table.rename_axis(index="id", columns="time").stack().dropna().rename("value").reset_index()
    )
    return nd.Stations.read(
        long.join(places[["lon", "lat"]], on="id"), value="value", time="time", id="id"
    )


def as_table(table, places, records):
    stations = as_stations(table.loc[records.stations.ids], places)
    return RecordTable.of(stations.records, len(stations), records.table.step)


def closed_by(field, basis, count, share=0.5, **search):
    planner = nd.Planner(field, basis=basis, record_share=share, targets=nd.Targets(count=400))
    sites = planner.optimize(remove=count, workers=1, **search).sites
    return sites["id"][sites["action"] == "remove"].tolist()


def most_correlated(earlier, count):
    similar, closed = earlier.T.corr().mask(np.eye(len(earlier), dtype=bool)), []
    for _ in range(count):
        closed.append(similar.max().idxmax())
        similar = similar.drop(index=closed[-1], columns=closed[-1])
    return closed


def qr_pivots(earlier, count, seed=1):
    """PySensors needs whole records. It ranks one sensor per mode, and shuffles the rest."""
    anomalies = earlier.sub(earlier.mean(axis=1), axis=0)
    filled = anomalies.T.apply(lambda station: station.fillna(anomalies.mean()))
    modes = min(len(earlier) - count, len(filled))
    basis = pysensors.basis.SVD(n_basis_modes=modes, random_state=1)
    ranked = pysensors.SSPOR(basis=basis).fit(filled.to_numpy(), seed=seed).get_all_sensors()
    return earlier.index[ranked[-count:]].tolist()


def at_closed(records, later, closed):
    away = np.isin(records.stations.ids, closed)
    found, observed = records.forecast(later, ~away, 0.95), later.readings.nominal
    scored = away[:, None] & np.isfinite(observed)
    inside = (found["lower"] <= observed) & (observed <= found["upper"])
    return np.sqrt(np.mean((found["median"] - observed)[scored] ** 2)), inside[scored].mean()


def pivots_loss(records, later, earlier, count):
    """Return the mean over PySensors' shuffles, which matter with fewer periods than sensors."""
    draws = DRAWS if earlier.shape[1] < len(earlier) - count else 1
    plans = (qr_pivots(earlier, count, seed) for seed in range(1, draws + 1))
    return np.mean([at_closed(records, later, closed)[0] for closed in plans])


def at_unseen(earlier, later, places, seed):
    """Return the squared error under each basis at a fifth of the stations, and the coverage."""
    order = np.random.default_rng(seed).permutation(earlier.index)
    unseen, rest = order[: len(order) // 5], np.sort(order[len(order) // 5 :])
    field = nd.SpatialModel().fit(as_stations(earlier.loc[rest], places))
    records, observed, squares = nd.RecordField.fit(field), later.loc[unseen].to_numpy().ravel(), []
    table, seen = as_table(later, places, records), np.isfinite(observed)
    for basis in ("means", "records"):
        staying = ~np.isin(
            records.stations.ids, closed_by(field, basis, len(rest) // 3, optimizer="greedy")
        )
        after = replace(records, table=table, readings=table.readings.only(staying[:, None]))
        found = after.predict(places.loc[unseen, ["lon", "lat"]].to_numpy(), of="measurement")[seen]
        squares.append(np.mean((found["median"] - observed[seen]) ** 2))
    return *squares, (
        (found["lower"] <= observed[seen]) & (observed[seen] <= found["upper"])
    ).mean()


def rows(data):
    for name, table, places in networks(data):
        earlier, later = halves(table)
        field, count = nd.SpatialModel().fit(as_stations(earlier, places)), len(earlier) // 3
        records, rng = nd.RecordField.fit(field), np.random.default_rng(1)
        test = as_table(later, places, records)
        ours, coverage = at_closed(records, test, closed_by(field, "records", count))
        alone = at_closed(records, test, closed_by(field, "records", count, share=1))
        rivals = [
            closed_by(field, "means", count, optimizer="exchange"),
            most_correlated(earlier, count),
        ]
        losses = [at_closed(records, test, closed)[0] for closed in rivals]
        losses.append(pivots_loss(records, test, earlier, count))
        chance = [
            at_closed(records, test, rng.permutation(earlier.index)[:count])[0]
            for _ in range(DRAWS)
        ]
        means, own, inside = np.mean(
            [at_unseen(earlier, later, places, seed) for seed in range(SPLITS)], axis=0
        )
        cells = [
            f"{ours:.3f}",
            f"{coverage:.1%}",
            f"{alone[0]:.3f}, {alone[1]:.1%}",
            *(f"{each:.3f}" for each in (*losses, np.mean(chance))),
        ]
        yield name, len(earlier), *cells, f"{np.sqrt(own / means):.3f}", f"{inside:.1%}"


def wider(data):
    """Close few, more or a third, forwards and backwards in time; losses are over PySensors'."""
    ratios = []
    for name, table, places in networks(data):
        own, both = [], halves(table)
        for earlier, later in (both, both[::-1]):
            field, size = nd.SpatialModel().fit(as_stations(earlier, places)), len(earlier)
            planner = nd.Planner(field, basis="records", targets=nd.Targets(count=400))
            test = as_table(later, places, planner.records)
            for count in (max(2, size // 15), size // 6, size // 3):
                sites = planner.optimize(remove=count, workers=1, optimizer="exchange").sites
                rules = sites["id"][sites["action"] == "remove"], most_correlated(earlier, count)
                (ours, inside), (rule, _) = (
                    at_closed(planner.records, test, closed) for closed in rules
                )
                pivots = pivots_loss(planner.records, test, earlier, count)
                own.append((ours / pivots, rule / pivots, 100 * inside))
        ratios += own
        yield name, *np.mean(own, axis=0).round(3)
    yield "all", *np.mean(ratios, axis=0).round(3)


if __name__ == "__main__":
    header = [
        "network",
        "stations",
        "records",
        "coverage",
        "record_share = 1",
        "means",
        "correlation",
        "PySensors",
        "chance",
        "unseen: records / means",
        "coverage there",
    ]
    folder = parser(__doc__, data=True).parse_args().data
    print_table(header, rows(folder))
    print_table(
        ["network", "records / PySensors", "correlation / PySensors", "coverage"], wider(folder)
    )
