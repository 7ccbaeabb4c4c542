"""Programs, scenarios and outputs of commit 1aaa990 keep working, with the same results."""

import json
import shutil

import numpy as np
import pytest
from release import release_cases as cases

import netdesign as nd
from netdesign.models.criteria import approximation

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
PREDICTING = ["of", "level", "method", "prior", "threshold"]
READING = ["sheet", "layer", "encoding", "delimiter", "decimal", "missing"]
DECIDING = ["add", "remove", "move", "keep", "budget", "costs", "min_spacing", "zones"]
SEARCHING = ["seed", "optimizer", "workers", "scheduler", "progress"]
#: The documented keywords that the release took as ``**options``.
KEYWORDS = {
    **{
        f"Field.{name}": PREDICTING
        for name in ("predict", "distribution", "simulate", "map", "block_averages", "plot")
    },
    "Field.near_threshold": PREDICTING,
    "Plan.map": PREDICTING,
    "Plan.plot": PREDICTING,
    "Planner.optimize": DECIDING,
    "Planner.curve": DECIDING + SEARCHING,
    "Planner.smallest": ["move", "keep", "costs", "min_spacing", "zones", *SEARCHING],
    "Points.read": READING,
    "Region.read": READING,
    "Stations.read": READING,
}


def stored(name):
    return json.loads((cases.HERE / f"{name}.json").read_text())


def broken_calls(path, then, now):
    """Yield each way in which a call that suited the released signature no longer works."""
    current = {name: (kind, default) for name, kind, default in now}
    open_ended = any(kind == "VAR_KEYWORD" for kind, _ in current.values())
    ordered = [[name for name, kind, _ in each if kind in POSITIONAL] for each in (then, now)]
    if ordered[1][: len(ordered[0])] != ordered[0]:
        yield f"{path} took {ordered[0]} by position"
    for name, kind, default in then:
        if kind.startswith("VAR_"):
            continue
        if name not in current and not open_ended:
            yield f"{path} lost '{name}'"
        elif name in current and default not in (None, current[name][1]):
            yield f"{path} changed the default of '{name}'"
    for name in KEYWORDS.get(path.partition(":")[2], ()):
        if name not in current and not open_ended:
            yield f"{path} lost '{name}'"
    known = {name for name, _, _ in then}
    for name, (kind, default) in current.items():
        if then and name not in known and default is None and not kind.startswith("VAR_"):
            yield f"{path} now needs '{name}'"


def test_every_released_name_takes_its_released_arguments():
    then, now = stored("surface"), cases.surface()
    assert not sorted(set(then) - set(now))
    assert not [fault for path in then for fault in broken_calls(path, then[path], now[path])]


def test_a_changed_signature_is_noticed():
    then = cases.parameters(lambda a, b=1, *, c=2: None)
    for changed in (
        lambda b=1, a=0, *, c=2: None,
        lambda a, b=1: None,
        lambda a, b=1, *, c=3: None,
        lambda a, b=1, *, c=2, d: None,
    ):
        assert list(broken_calls("f", then, cases.parameters(changed)))


def test_every_released_command_takes_its_released_flags():
    now = cases.commands()
    for name, then in stored("commands").items():
        assert now[name]["arguments"][: len(then["arguments"])] == then["arguments"]
        assert set(now[name]["flags"]) >= set(then["flags"])
        assert set(now[name]["required"]) <= set(then["required"])


@pytest.mark.parametrize("name", cases.PROGRAMS)
def test_a_released_program_gives_its_released_results(name):
    assert cases.PROGRAMS[name]() == pytest.approx(stored("programs")[name], rel=1e-4)


@pytest.mark.parametrize(("guided", "tolerance"), [(False, 1e-8), (True, 5e-4)])
def test_a_middling_network_keeps_its_released_scores(guided, tolerance, monkeypatch):
    if guided:  # As for a search that would take minutes.
        monkeypatch.setattr(approximation, "_LONG_SEARCH", 0.0)
    then, now = stored("middling")["values"], cases.middling()
    assert now[0] == pytest.approx(then[0], rel=1e-8)
    assert now == pytest.approx(then, rel=tolerance)


@pytest.mark.parametrize("name", cases.SCENARIOS)
def test_a_released_scenario_gives_its_released_plan(name, tmp_path):
    then, now = stored("scenarios")[name], cases.run_scenario(name, tmp_path)
    assert now["actions"] == then["actions"]
    for key in ("parameters", "design", "sites"):
        assert now[key] == pytest.approx(then[key], rel=1e-4)
    for key in ("columns", "outputs"):
        assert set(now[key]) >= set(then[key])


def test_a_released_output_folder_opens_whole_and_gives_a_report(tmp_path):
    results = nd.Results.load(shutil.copytree(cases.HERE / "output", tmp_path / "output"))
    then = stored("scenarios")["sensors"]
    assert list(results.sites) == then["columns"]
    assert np.isfinite(results.maps["length_after"]).any()
    for table in ("backups", "baselines", "curve", "trace", "variogram", "cross_validation"):
        assert len(getattr(results, table))
    assert set(results.figures) >= {"sites", "mean", "exceedance", "length_after", "variogram"}
    page = results.write_report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(site in page for site in then["actions"])
    assert page.count("data:image/png") >= 4
