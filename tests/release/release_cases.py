"""What the release is held to: its public surface, and the results of some scenarios and programs.

Run as a script with the released package installed, this writes the files beside it. They are the
record of commit 1aaa990, and are never written again from later code.
"""

import importlib
import inspect
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import typer

import netdesign as nd
from netdesign.cli import app

HERE = Path(__file__).resolve().parent
EXAMPLES = HERE.parents[1] / "scenarios"
MODULES = ("netdesign", "netdesign.errors", "netdesign.optimizers", "netdesign.workers")
SUPPORTING = (
    "binary_regression",
    "censored",
    "em",
    "gamma_shape",
    "incomplete_normal",
    "partial_table",
    "precisions",
    "space_time",
    "truncated_normal",
)


def parameters(function):
    """Return [name, kind, default] for each parameter; the default is None if it has none."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[each.name, each.kind.name, _default(each.default)] for each in listed]


def _default(value):
    if value is inspect.Parameter.empty:
        return None
    return repr(value) if isinstance(value, str | int | float | tuple | None) else "object"


def members(owner):
    """Return the names of a class's public methods, properties and declared attributes."""
    own = [each for each in owner.__mro__ if each.__module__.startswith("netdesign")]
    names = {name for each in own for name in (*vars(each), *inspect.get_annotations(each))}
    return sorted(name for name in names if not name.startswith("_"))


def surface():
    """Return the parameters of every public name and member, by dotted path."""
    found = {}
    for path in (*MODULES, *(f"netdesign.models.supporting.{name}" for name in SUPPORTING)):
        module = importlib.import_module(path)
        for name in getattr(module, "__all__", ()):
            value = getattr(module, name)
            found[f"{path}:{name}"] = parameters(value) if callable(value) else []
            for member in members(value) if inspect.isclass(value) else ():
                method = getattr(value, member, None)
                found[f"{path}:{name}.{member}"] = (
                    parameters(method) if inspect.isroutine(method) else []
                )
    return found


def commands():
    """Return each command's arguments in order, and its flags."""
    return {
        name: {
            "arguments": [each.name for each in command.params if each.opts[0][0] != "-"],
            "flags": [flag for each in command.params for flag in each.opts if flag[0] == "-"],
            "required": [each.name for each in command.params if each.required],
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def run_scenario(name, out):
    """Run one of the stored scenarios, and return its figures and sites."""
    results = nd.Scenario(HERE / "scenarios" / f"{name}.toml").run(out, workers=1)
    summary, sites = results.summary, results.sites
    changed = sites[sites["action"] != "keep"]
    return {
        "parameters": summary["model"]["parameters"],
        "design": {key: summary["design"][key] for key in ("before", "after", "cost")},
        "actions": dict(zip(changed["id"], changed["action"], strict=True)),
        "sites": changed[["x", "y", "benefit"]].to_numpy().ravel().tolist(),
        "columns": list(sites),
        "outputs": summary["outputs"],
    }


def _meuse():
    return nd.Stations.read(EXAMPLES / "meuse" / "stations.csv", value="zinc", crs="EPSG:28992")


def predictions():
    field = nd.SpatialModel(nd.Exponential(), trend="linear", transform="log").fit(_meuse())
    points = [[179500, 331000], [180500, 332500]]
    tables = [
        field.predict(points, method=method, threshold=500, of=of)
        for method, of in (("plug_in", "signal"), ("laplace", "measurement"), ("auto", "signal"))
    ]
    return [*pd.concat(tables).to_numpy().ravel(), field.cross_validate().interval_score]


def anisotropic_matern():
    model = nd.SpatialModel(
        nd.Matern(smoothness=1.5), transform="sqrt", anisotropy={"angle": 40, "ratio": 0.5}
    )
    field = model.fit(_meuse())
    return [*field.parameters.values(), field.log_likelihood, nd.Planner(field).score().value]


def criteria():
    model = nd.SpatialModel(assumed={"variance": 1.0, "range": 0.3, "nugget": 0.1})
    stations = nd.Stations.from_arrays(np.random.default_rng(1).random((25, 2)))
    region, targets = nd.Region.from_bounds([0, 0, 1, 1]), nd.Targets(count=100)
    settings = [{"criterion": name} for name in ("kriging_variance", "d_optimal", "entropy")]
    settings += [{"prior": name} for name in ("matching", "jeffreys", "plug_in")]
    return [
        nd.Planner(model, region, stations=stations, targets=targets, **each).score().value
        for each in settings
    ]


def middling():
    """Add to a network that is scored exactly, yet large enough for local scores to guide."""
    rng = np.random.default_rng(1)
    model = nd.SpatialModel(assumed={"variance": 1.0, "range": 0.3, "nugget": 0.1})
    planner = nd.Planner(
        model,
        nd.Region.from_bounds([0, 0, 1, 1]),
        stations=nd.Stations.from_arrays(rng.random((520, 2))),
        targets=nd.Targets(count=150),
        candidates=rng.random((60, 2)),
    )
    plan = planner.optimize(4, optimizer="greedy", workers=1)
    return [plan.before, plan.after, *plan.curve["value"]]


PROGRAMS = {each.__name__: each for each in (predictions, anisotropic_matern, criteria)}
SCENARIOS = sorted(path.stem for path in (HERE / "scenarios").glob("*.toml"))


def _write(name, content):
    rows = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]
    (HERE / f"{name}.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    _write("surface", surface())
    _write("commands", commands())
    _write("programs", {name: list(map(float, run())) for name, run in PROGRAMS.items()})
    _write("middling", {"values": middling()})
    with tempfile.TemporaryDirectory() as scratch:
        _write("scenarios", {name: run_scenario(name, Path(scratch, name)) for name in SCENARIOS})
        shutil.copytree(Path(scratch, "sensors"), HERE / "output")
