import html
import math
import re
import subprocess
import sys

import pandas as pd
import pytest

import netdesign as nd
from netdesign.cli import terminal

ASSUMED = "[model]\nassumed = { variance = 1.0, range = 1500, nugget = 0.1 }\n"
UNMEASURED = f'crs = "EPSG:28992"\n[stations]\nfile = "stations.csv"\n{ASSUMED}'
EMPTY = f'crs = "local"\n[region]\nbounds = [0, 0, 6000, 300]\n{ASSUMED}'
ONLY_BINARY = 'crs = "EPSG:28992"\n[stations]\nfile = "stations.csv"\n[binary]\ncolumn = "wet"\n'
COARSE = {"map.resolution": 250}


def page_of(results):
    return (results.folder / "report.html").read_text(encoding="utf-8")


def text_of(results):
    body = re.sub(r"<(style|script|pre)>.*?</\1>", "", page_of(results), flags=re.DOTALL)
    assert not re.search(r"\b(nan|inf|None)\b", re.sub(r'base64,[^"]*', "", body))
    return html.unescape(re.sub(r"<[^>]*>", " ", body))


def sections_of(results):
    return set(re.findall(r'<section id="(\w+)"', page_of(results)))


KINDS = {
    "add": (None, {"design.add": 1}, ["Add 1 site: the network goes from 30 to 31"], ["binary"]),
    "close": (None, {"design.remove": 2}, ["Close 2 stations", "wider", "The bias"], ["backups"]),
    "move": (None, {"design.move": 1}, ["Move 1 station: the network stays at 30"], []),
    "nothing": (None, {"design.add": 0}, ["Keep today's 30 stations"], ["alternatives"]),
    "budget": (
        None,
        {"design": {"budget": 2500, "costs": {"add": 1000}}},
        ["costs 2,000 of a budget of 2,500", "Interval length by cost"],
        [],
    ),
    "no design": (None, {"model.transform": "sqrt"}, ["square-root scale"], ["search"]),
    "no map": (None, {"design.add": 1, "map.enabled": False}, ["averages"], ["intervals"]),
    "negative criterion": (
        UNMEASURED,
        {"design": {"add": 2, "criterion": "d_optimal"}},
        ["D-optimality criterion (smaller is better), which goes from -"],
        ["predictions", "checks"],
    ),
    "no data or design": (UNMEASURED, {}, ["What today's 30 stations"], ["search", "checks"]),
    "new network": (EMPTY, {"design.add": 8}, ["new network of 8 sites", "map units"], ["data"]),
    "no stations or design": (EMPTY, {}, ["A region without stations"], ["sites", "intervals"]),
    "unusable today": (
        UNMEASURED + "[region]\nbounds = [150000, 400000, 156000, 403500]",
        {"stations.where": {"id": ["001", "002"]}, "design.add": 6},
        ["Today's stations are too few"],
        [],
    ),
    "only yes or no": (ONLY_BINARY, {}, ["The chance of wet, from 30"], ["model", "intervals"]),
}


@pytest.mark.parametrize(("text", "changes", "said", "absent"), KINDS.values(), ids=KINDS)
def test_each_kind_of_run_reads_well(run, text, changes, said, absent):
    results = run(COARSE | changes, text)
    page = text_of(results)
    assert [phrase for phrase in said if phrase not in page] == []
    assert not sections_of(results) & set(absent)
    assert results.summary["outputs"] == sorted(path.name for path in results.folder.iterdir())
    assert all(warning in page for warning in results.summary["warnings"])


def test_a_required_length_is_named_with_its_units(run, study):
    today = nd.Scenario(study / "scenario.toml", {"targets.count": 60}).planner.score().value
    required = math.floor(0.97 * today)
    results = run({"design": {"required": required, "add": 8}, "map.enabled": False})
    assert f"meets the required interval length of at most {required} µg/m³" in text_of(results)


def test_an_interrupted_search_says_so(study, tmp_path):
    def interrupt(stage, done):
        if stage == "Searching" and done > 0.3:
            raise KeyboardInterrupt

    settings = {"design.add": 2, "targets.count": 60, "map.enabled": False, "model.compare": False}
    scenario = nd.Scenario(study / "scenario.toml", settings)
    results = scenario.run(tmp_path, workers=1, listener=interrupt)
    assert "The search was interrupted" in results.recommendation
    assert "cut short" in text_of(results)


def test_a_log_scale_is_put_in_the_datas_units(full):
    design, typical = full.summary["design"], full.sites["observed"].median()
    said = re.search(r"then (\S+) times .* instead of (\S+) times", full.recommendation)
    ratios = [math.exp(design[name]) for name in ("length_after", "length_before")]
    assert [float(figure) for figure in said.groups()] == pytest.approx(ratios, abs=0.005)
    limits = re.search(r"runs from (\S+) to (\S+) ", full.recommendation).groups()
    expected = [typical / ratios[0] ** 0.5, typical * ratios[0] ** 0.5]
    assert [float(limit) for limit in limits] == pytest.approx(expected, rel=0.005)
    assert "The median is the typical value" in text_of(full)


@pytest.mark.parametrize(("criterion", "deliberate"), [("d_optimal", True), ("entropy", False)])
def test_close_pairs_are_explained_only_by_a_criterion_that_seeks_them(
    run, study, criterion, deliberate
):
    beside = pd.read_csv(study / "stations.csv")[["x", "y"]].head(3) + 2
    beside.to_csv(study / "beside.csv", index=False)
    design = {"design": {"add": 1, "criterion": criterion}, "candidates.file": "beside.csv"}
    page = text_of(run(COARSE | design, UNMEASURED))
    assert "right beside another site, within 2.83 m" in page and "close pair" in page
    assert ("This is deliberate" in page) == deliberate


def test_the_settings_in_the_report_repeat_the_run(full, study):
    settings = html.unescape(re.search(r"<pre>(.*)</pre>", page_of(full), re.DOTALL)[1])
    (study / "repeat.toml").write_text(settings, encoding="utf-8")
    repeated = nd.Scenario(study / "repeat.toml").document
    assert repeated.model_dump(exclude_none=True) == full.summary["scenario"]


def test_saved_results_give_the_same_report_and_their_tables(full, tmp_path):
    loaded = nd.Results.load(full.folder)
    assert loaded.write_report(tmp_path / "again.html").read_text("utf-8") == page_of(full)
    tables = loaded.blocks, loaded.families, loaded.cross_validation, loaded.baselines
    assert [len(table) for table in tables] == [2, 4, 30, 2]
    assert set(loaded.backups["site"]) == set(loaded.sites.query("action == 'add'")["id"])
    with pytest.raises(nd.InputError, match="cannot be written"):
        loaded.write_report(tmp_path / "no" / "folder.html")


def test_report_and_geotiffs_can_be_switched_off(run):
    results = run(COARSE | {"report.enabled": False, "map.geotiff": False}, UNMEASURED)
    expected = ["maps.nc", "sites.csv", "sites.geojson", "sites.gpkg", "summary.json"]
    assert (
        results.summary["outputs"] == sorted(p.name for p in results.folder.iterdir()) == expected
    )
    assert results.backups.empty and results.figures == ["sites", "length_before"]


def test_the_terminal_summary_is_short(full, capsys):
    terminal.say_results(full)
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("Add 3 sites, close 4 stations and move 1 station")
    assert lines[-1] == f"Report: {full.folder / 'report.html'}" and len(lines) < 25


def test_a_report_needs_neither_pyplot_nor_xarray(full, tmp_path):
    code = (
        "import sys, netdesign; netdesign.Results.load(sys.argv[1]).write_report(sys.argv[2]);"
        "print({'matplotlib.pyplot', 'xarray'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, full.folder, tmp_path / "report.html"]
    assert subprocess.check_output(command, text=True).strip() == "set()"
