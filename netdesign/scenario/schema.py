"""The keys of a scenario file. A scenario holds data only; nothing in it is ever run as code."""

from __future__ import annotations

import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

FORMAT = 1

Length = float | str
Count = Annotated[int, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Amount = Annotated[float, Field(ge=0)]
Moment = str | int | float | datetime.datetime | datetime.date
Link = Literal["probit", "logit", "cloglog"]
TrendKind = Literal["constant", "linear"]


class Section(BaseModel):
    """A table of a scenario, which refuses unknown keys and values of the wrong type."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )

    def given(self, *names: str) -> dict[str, Any]:
        """Return those of the named keys that have a value."""
        return {name: value for name in names if (value := getattr(self, name)) is not None}


class Features(Section):
    """A GIS file, and which of its features to use."""

    file: str
    where: dict[str, Any] | None = None
    layer: str | None = None


class TableFile(Section):
    """How to read a table of points; every key is detected if it is left out."""

    file: str | None = None
    id: str | list[str] | None = None
    x: str | None = None
    y: str | None = None
    where: dict[str, Any] | None = None
    sheet: str | int | None = None
    layer: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    missing: str | float | list[str | float] | None = None


class Stations(TableFile):
    file: str
    value: str | None = None
    units: str | None = None
    time: str | None = None
    date_format: str | None = None
    wide: bool | list[str] | None = None
    error_sd: str | Amount | None = None
    censored: str | None = None
    limit: str | float | None = None
    averaging: Literal["em", "plain", "replicates"] = "em"
    period: Moment | list[Moment] | None = None


class Region(Section):
    file: str | None = None
    bounds: list[float] | None = None
    where: dict[str, Any] | None = None
    layer: str | None = None
    exclude: list[str | Features] | str = []


class Covariate(Section):
    name: str | None = None
    file: str | None = None
    variable: str | None = None
    band: Annotated[int, Field(ge=1)] = 1
    categorical: bool | None = None
    transform: Literal["none", "log", "sqrt"] = "none"


class Anisotropy(Section):
    angle: float
    ratio: Annotated[float, Field(gt=0, le=1)]


class Model(Section):
    covariance: Literal["exponential", "exponential_power", "matern", "power_law"] = "exponential"
    trend: TrendKind = "constant"
    covariates: list[str | Covariate] | str = []
    transform: Literal["none", "log", "sqrt", "box_cox"] = "none"
    box_cox_lambda: Amount | None = None
    estimator: Literal["reml", "ml", "variogram"] = "reml"
    fixed: dict[str, Length] = {}
    assumed: dict[str, Length] = {}
    anisotropy: bool | Anisotropy = False
    compare: bool | None = None


class Density(Section):
    """A proper prior; which keys apply depends on the distribution."""

    distribution: Literal["lognormal", "gamma", "inverse_gamma", "uniform", "half_normal"]
    median: Length | None = None
    sigma: Positive | None = None
    shape: Positive | None = None
    scale: Length | None = None
    lower: Length | None = None
    upper: Length | None = None


class Prediction(Section):
    of: Literal["signal", "measurement"] = "signal"
    level: Annotated[float, Field(gt=0, lt=1)] = 0.95
    method: Literal["auto", "laplace", "integrated", "calibrated", "mcmc", "plug_in"] = "auto"
    prior: Literal["jeffreys", "log_uniform"] | dict[str, Density] = "jeffreys"
    threshold: float | None = None


class Targets(TableFile):
    weight: str | None = None
    blocks: bool = False
    count: Annotated[int, Field(ge=1)] | None = None
    near_threshold: bool = False
    probability: bool = False


class Candidates(TableFile):
    cost: str | Amount | None = None
    error_sd: Amount | None = None


class Costs(Section):
    add: Amount = 0.0
    move: Amount = 0.0
    remove: Amount = 0.0
    running: Amount | str = 0.0


class Zones(Features):
    name: str | None = None
    least: Count | dict[str, Count] = 0
    most: Count | dict[str, Count] | None = None


class Curve(Section):
    add: list[Count] | None = None
    remove: list[Count] | None = None
    budget: list[Amount] | None = None


class Design(Section):
    add: Count | None = None
    remove: Count | Literal["any"] = 0
    move: Count = 0
    keep: list[str | int] | str | int = []
    budget: Amount | None = None
    costs: Costs = Field(default_factory=Costs)
    required: float | None = None
    min_spacing: Length = 0.0
    exclude: list[str | Features] | str = []
    zones: Zones | list[Zones] = []
    criterion: Literal[
        "interval_length",
        "kriging_variance",
        "empirical_kriging_variance",
        "estimation_adjusted",
        "d_optimal",
        "a_optimal",
        "entropy",
        "space_filling",
    ] = "interval_length"
    prior: (
        Literal["matching", "jeffreys", "log_uniform", "plug_in", "known"] | dict[str, Density]
    ) = "matching"
    summary: Literal["mean", "max"] = "mean"
    rounds: Positive = 1.0
    past_rounds: Amount = 0.0
    robust: Annotated[int, Field(ge=0, le=200)] | list[dict[str, Length]] | None = None
    curve: Curve | None = None


class Optimizer(Section):
    method: Literal["annealing", "greedy", "exchange", "exhaustive"] = "annealing"
    chains: Annotated[int, Field(ge=1, le=1024)] | None = None
    effort: Positive | None = None
    steps: Annotated[int, Field(ge=1)] | None = None
    time_limit: Positive | str | None = None


class Map(Section):
    enabled: bool = True
    resolution: Length | None = None
    geotiff: bool = True


class Blocks(Features):
    name: str


class Binary(Section):
    column: str | None = None
    above: float | None = None
    link: Link = "probit"
    trend: TrendKind = "constant"
    covariates: list[str | Covariate] | str | None = None


class Report(Section):
    enabled: bool = True
    title: str | None = None


class Document(Section):
    """A whole scenario file."""

    format: int = FORMAT
    seed: Count = 1
    crs: str | int | None = None
    stations: Stations | None = None
    region: Region | None = None
    model: Model = Field(default_factory=Model)
    prediction: Prediction = Field(default_factory=Prediction)
    targets: Targets = Field(default_factory=Targets)
    candidates: Candidates = Field(default_factory=Candidates)
    design: Design | None = None
    optimizer: Optimizer = Field(default_factory=Optimizer)
    map: Map = Field(default_factory=Map)
    blocks: Blocks | None = None
    binary: Binary | None = None
    report: Report = Field(default_factory=Report)
