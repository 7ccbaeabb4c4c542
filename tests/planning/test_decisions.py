"""Plans against enumeration with fresh scores, and constraints checked from the site table."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.spatial.distance import cdist
from studies import (
    AREA,
    HALVES,
    KNOWN,
    QUICK,
    fit,
    krige,
    points_table,
    scatter,
    simulated,
    write_polygons,
    write_raster,
    xy_of,
)

import netdesign as nd

TABLE = simulated(9).assign(upkeep=[5.0, 1, 9, 2, 7, 3, 8, 4, 6])
LAND = points_table(scatter(5, 4), id=list("abcde"), cost=[10.0, 20, 30, 40, 50])
EVERY = pd.concat([TABLE, LAND]).set_index("id")
TARGETS = scatter(25, 5)
ANNEALING = nd.Annealing(effort=0.05)
HALF_ZONES = nd.Region(list(HALVES.values()))


@pytest.fixture(scope="module")
def field():
    return fit(TABLE, nd.SpatialModel(fixed={"nugget": 0.2}, assumed={"variance": 2, "range": 300}))


@pytest.fixture(scope="module")
def planner(field):
    return nd.Planner(field, AREA, targets=TARGETS, candidates=nd.Candidates(LAND, cost="cost"))


def score(planner, ids):
    return planner.score(xy_of(EVERY.loc[list(ids)])).value


def networks(added, removed):
    for new, gone in product(combinations(LAND["id"], added), combinations(TABLE["id"], removed)):
        yield [name for name in TABLE["id"] if name not in gone] + list(new)


def chosen(plan):
    return plan.sites.query("action != 'remove'")


@pytest.mark.parametrize(
    ("add", "remove", "move"), [(0, 0, 0), (2, 0, 0), (0, 2, 0), (0, 0, 1), (1, 1, 0), (1, 1, 1)]
)
def test_every_mix_finds_the_best_network(planner, add, remove, move):
    keep = ["S00", "S01", "S02", "S03"]
    allowed = [ids for ids in networks(add + move, remove + move) if set(keep) <= set(ids)]
    best = min(allowed, key=lambda ids: score(planner, ids))
    for optimizer in ("exhaustive", ANNEALING):
        plan = planner.optimize(
            add, remove=remove, move=move, keep=keep, optimizer=optimizer, workers=1
        )
        assert set(chosen(plan)["id"]) == set(best)
        assert plan.after == pytest.approx(score(planner, best))
        assert plan.counts == {
            "add": add,
            "remove": remove,
            "move": move,
            "keep": 9 - remove - move,
        }
        assert set(plan.sites["moved_from"].dropna()) <= set(TABLE["id"]) - set(best)


def test_benefits_biases_and_backups_equal_fresh_answers(planner):
    plan = planner.optimize(add=2, remove=2, min_spacing=60, **QUICK)
    ids, kept = set(chosen(plan)["id"]), TABLE[TABLE["id"].isin(chosen(plan)["id"])]
    for site in plan.sites.itertuples():
        change = score(planner, ids ^ {site.id}) - plan.after
        assert site.benefit == pytest.approx(-change if site.action == "remove" else change)
        if site.action == "remove":
            values = planner.study.field.parameters
            weights = krige(xy_of(kept), [[site.x, site.y]], values)[0][:, 0]
            assert site.bias == pytest.approx(kept["value"] @ weights - EVERY["value"][site.id])
    assert len(plan.backups) >= 2
    for backup in plan.backups.itertuples():
        others = ids - {backup.site}
        assert backup.loss == pytest.approx(
            score(planner, others | {backup.candidate}) - plan.after
        )
        assert cdist([[backup.x, backup.y]], xy_of(EVERY.loc[list(others)])).min() >= 60
    assert planner.score(plan).value == planner.score(plan.sites).value == pytest.approx(plan.after)
    assert (plan.baselines["best"] >= plan.after - 1e-9).all()
    assert set(plan.baselines["plan"]) == {"space_filling", "random"}


@pytest.mark.parametrize("optimizer", ["exhaustive", ANNEALING])
def test_a_budget_buys_the_best_affordable_network(planner, optimizer):
    costs = nd.Costs(add=3, remove=1, running="upkeep")
    keep = list(TABLE["id"][3:])

    def cost(ids):
        rows = EVERY.loc[ids]
        closed = 9 - rows["upkeep"].count()
        return rows["upkeep"].fillna(5).sum() + (rows["cost"] + 3).sum() + closed

    every = (ids for counts in product(range(4), range(4)) for ids in networks(*counts))
    affordable = [ids for ids in every if set(keep) <= set(ids) and cost(ids) <= 90]
    best = min(affordable, key=lambda ids: score(planner, ids))
    plan = planner.optimize(
        remove="any", keep=keep, budget=90, costs=costs, optimizer=optimizer, workers=1
    )
    assert set(chosen(plan)["id"]) == set(best)
    assert plan.cost == pytest.approx(cost(best))


def test_a_move_has_its_own_price(planner):
    plan = planner.optimize(1, move=1, remove=1, costs=nd.Costs(100, 7, 1000), **QUICK)
    assert plan.cost == pytest.approx(1107 + plan.sites["cost"].sum())


@pytest.mark.parametrize("optimizer", ["greedy", "exchange", ANNEALING])
def test_constraints_hold_exactly_for_free_sites(field, tmp_path, optimizer):
    lake = shapely.Point(700, 400).buffer(220)
    price = nd.RasterSurface(write_raster(tmp_path / "price.tif", lambda x, y: x / 10), crs="local")
    candidates = nd.Candidates(cost=price, exclude=nd.Region(lake))
    zones = nd.Region.read(write_polygons(tmp_path / "zones.geojson", HALVES), crs="local")
    east = int((TABLE["x"] > 500).sum())
    plan = nd.Planner(field, AREA, targets=TARGETS, candidates=candidates).optimize(
        move=1,
        budget=260,
        costs=nd.Costs(add=20),
        min_spacing=130,
        zones=nd.Zones(zones, "name", least={"east": east + 2}, most={"west": 10 - east}),
        optimizer=optimizer,
        workers=1,
    )
    sites = chosen(plan)

    def check(sites):
        new = xy_of(sites.query("action == 'add'"))
        assert shapely.intersects_xy(AREA.geometry - lake, *new.T).all()
        assert np.sort(cdist(new, xy_of(sites)))[:, 1].min() >= 130
        assert (sites["x"] >= 500).sum() >= east + 2 and (sites["x"] <= 500).sum() <= 10 - east
        spent = (new[:, 0] // 50 * 5 + 2.5).sum() + 20 * (len(new) - 1)
        assert spent <= 260
        return spent

    assert plan.cost == pytest.approx(check(sites))
    for backup in plan.backups.itertuples():
        swapped = sites.copy()
        swapped.loc[sites["id"] == backup.site, ["x", "y"]] = backup.x, backup.y
        check(swapped)


def test_candidates_can_be_an_area(field):
    corner = shapely.box(0, 0, 200, 200)
    plan = nd.Planner(field, AREA, targets=TARGETS, candidates=nd.Region(corner)).optimize(
        2, **QUICK
    )
    assert shapely.intersects_xy(corner, *xy_of(plan.sites.query("action == 'add'")).T).all()


@pytest.mark.parametrize(
    ("decisions", "cause"),
    [
        ({"add": 6}, "candidate"),
        ({"add": 2, "budget": 25}, "budget"),
        ({"add": 1, "min_spacing": 900}, "spacing"),
        ({"add": 1, "zones": nd.Zones(HALF_ZONES, least=7)}, "Zone '1' needs at least 7"),
        ({"remove": 9, "keep": "S01"}, "keep"),
    ],
)
def test_an_impossible_set_names_its_conflict(planner, decisions, cause):
    with pytest.raises(nd.InfeasibleError, match=cause):
        planner.optimize(**decisions, **QUICK)


@pytest.mark.parametrize(
    ("decisions", "cause"),
    [
        ({"add": 1.5}, "whole number"),
        ({"ad": 1}, "Did you mean 'add'"),
        ({"remove": "any"}, "budget"),
        ({"remove": 9}, "No network"),
        ({"remove": 1, "keep": 7}, "'7' under `keep`"),
        ({"budget": "much"}, "budget must be"),
        ({"budget": 5, "costs": {"add": 1}}, "Costs"),
        ({"add": 1, "zones": HALF_ZONES}, "Zones"),
        ({"add": 10**6}, "limit"),
    ],
)
def test_bad_decisions(planner, decisions, cause):
    with pytest.raises(nd.InputError, match=cause):
        planner.optimize(**decisions, **QUICK)


def test_the_curve_and_the_smallest_network_agree_with_enumeration(planner):
    def best(added, removed):
        return min(score(planner, ids) for ids in networks(added, removed))

    exact = {"optimizer": "exhaustive", "workers": 1}
    values = [best(count, 0) for count in range(6)]
    with pytest.warns(nd.DesignWarning, match="leaves out add = 6"):
        curve = planner.curve(add=range(7), **exact)
    np.testing.assert_allclose(curve["value"], values)
    assert curve["sites"].tolist() == list(range(9, 15))
    assert planner.curve(budget=[0, 10, 150], **exact)["sites"].tolist() == [9, 10, 14]
    for count in (1, 3, 5):
        assert planner.smallest(values[count] * 1.0001, **exact).counts["add"] == count
    assert planner.smallest(best(0, 2) * 1.0001, **exact).counts["remove"] == 2
    for most, reached in ((2, 2), (200, 5)):
        with pytest.raises(nd.InfeasibleError, match=f"gets down to {values[reached]:.4g}"):
            planner.smallest(0.1, most=most, **exact)


def test_the_smallest_new_network():
    planner = nd.Planner(nd.SpatialModel(fixed=KNOWN), targets=TARGETS, candidates=LAND)
    three = min(score(planner, ids) for ids in combinations(LAND["id"], 3))
    plan = planner.smallest(three * 1.0001, optimizer="exhaustive", workers=1)
    assert len(plan.sites) == 3 and plan.before == np.inf


def test_forms_of_a_proposal(planner):
    expected = score(planner, [*TABLE["id"][1:], "a"])
    rows = EVERY.reset_index()[["id", "x", "y"]]
    changes = rows.iloc[[0, 9]].assign(action=["Remove", "add"])
    for proposal in (
        changes,
        rows.iloc[1:10],
        rows.iloc[1:10].round(0)[:8].pipe(lambda t: pd.concat([t, rows.iloc[[9]]])),
    ):
        found = planner.score(proposal)
        assert (found.value, found.added, found.removed) == (pytest.approx(expected), 1, 1)
    added = planner.score(LAND[:1], additions=True)
    assert added.value == pytest.approx(score(planner, [*TABLE["id"], "a"]))
    assert added.before == planner.score().value
    with pytest.warns(nd.DesignWarning, match="unusable"):
        assert planner.score(LAND[:1]).value == np.inf
    with pytest.raises(nd.InputError, match="none of today's stations"):
        planner.score(LAND.assign(action="remove"))
