import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scipy import stats
from studies import (
    AREA,
    HALVES,
    KNOWN,
    METRES,
    Project,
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
from netdesign.geometry import sampling

TABLE, AT = simulated(), scatter(6, 9)
XY, VALUES = xy_of(TABLE), TABLE["value"].to_numpy()
WEIGHTS, ERRORS = krige(XY, AT)
MEAN, SD = VALUES @ WEIGHTS, np.sqrt(np.diag(ERRORS))
Z = stats.norm.ppf(0.975)


def test_a_log_transform_gives_the_lognormal():
    field = fit(TABLE.assign(value=np.exp(VALUES)), nd.SpatialModel(fixed=KNOWN, transform="log"))
    law = stats.lognorm(SD, scale=np.exp(MEAN))
    found = field.predict(AT, threshold=20_000, level=0.9)
    expected = {
        "mean": law.mean(),
        "sd": law.std(),
        "median": law.median(),
        "lower": law.ppf(0.05),
        "upper": law.ppf(0.95),
        "exceedance": law.sf(20_000),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-8)
    np.testing.assert_allclose(field.distribution(AT).pdf(20_000), law.pdf(20_000), rtol=1e-8)
    assert (field.predict(AT, threshold=-1)["exceedance"] == 1).all()


@pytest.mark.parametrize(
    ("options", "inverse", "factor"),
    [
        ({"transform": "sqrt"}, np.square, 1),
        ({"transform": "box_cox", "box_cox_lambda": 0.5}, lambda g: (g / 2) ** 2, 0.25),
    ],
)
def test_a_square_root_gives_the_moments_of_a_squared_normal(options, inverse, factor):
    field = fit(TABLE.assign(value=inverse(VALUES)), nd.SpatialModel(fixed=KNOWN, **options))
    found = field.predict(AT, threshold=inverse(10.5))
    np.testing.assert_allclose(found["mean"], factor * (MEAN**2 + SD**2))
    np.testing.assert_allclose(found["upper"], inverse(MEAN + Z * SD))
    np.testing.assert_allclose(found["exceedance"], stats.norm(MEAN, SD).sf(10.5))


def test_box_cox_finds_the_log_of_lognormal_data():
    table = simulated(80)
    field = fit(table.assign(value=np.exp(table["value"])), nd.SpatialModel(transform="box_cox"))
    assert field.transform.power <= 0.15


def test_only_the_variance_free_gives_student_t():
    shape = {"variance": 1.0, "range": 300.0, "nugget": 0.0}
    field = fit(TABLE, nd.SpatialModel(fixed={"range": 300, "nugget": 0}))
    weights, errors = krige(XY, AT, shape)
    half = stats.t.ppf(0.975, 29) * np.sqrt(field.parameters["variance"] * np.diag(errors))
    np.testing.assert_allclose(field.predict(AT)["upper"], VALUES @ weights + half, rtol=1e-6)


def test_a_measurement_adds_the_nugget_and_known_errors_enter_the_weights():
    sd = np.linspace(0, 1, 30)
    found = fit(TABLE.assign(se=sd), error_sd="se").predict(AT, of="measurement")
    weights, errors = krige(XY, AT, errors=sd**2)
    np.testing.assert_allclose(found["mean"], VALUES @ weights)
    np.testing.assert_allclose(found["sd"] ** 2, np.diag(errors) + KNOWN["nugget"])


def test_simulations_have_the_conditional_mean_and_covariance():
    draws = fit(TABLE).simulate(AT, 20_000, seed=2)
    np.testing.assert_allclose(draws.mean(axis=0), MEAN, atol=4 * SD.max() / np.sqrt(20_000))
    np.testing.assert_allclose(np.cov(draws.T), ERRORS, atol=0.04)


def test_a_block_is_the_average_of_its_points(tmp_path):
    region = nd.Region.read(write_polygons(tmp_path / "halves.geojson", HALVES), crs="local")
    found = fit(TABLE).block_averages(region, "name", threshold=10)
    for name, shape in HALVES.items():
        weights, errors = krige(XY, sampling.lattice(shape, 15))
        assert found.loc[name, "mean"] == pytest.approx((VALUES @ weights).mean(), abs=0.01)
        assert found.loc[name, "sd"] == pytest.approx(np.sqrt(errors.mean()), rel=0.03)


def test_a_block_of_logged_data_averages_in_the_datas_units():
    field = fit(TABLE.assign(value=np.exp(VALUES)), nd.SpatialModel(fixed=KNOWN, transform="log"))
    block = shapely.box(100, 100, 400, 300)
    weights, errors = krige(XY, sampling.lattice(block, 10))
    expected = np.exp(VALUES @ weights + np.diag(errors) / 2).mean()
    assert field.block_averages(nd.Region(block))["mean"].item() == pytest.approx(
        expected, rel=0.03
    )


def test_fixed_anisotropy_is_a_stretch_of_the_plane():
    model = nd.SpatialModel(fixed=KNOWN, anisotropy={"angle": 90, "ratio": 0.25})
    stretch = np.array([0.5, 2])  # The range is the geometric mean of the two axes' ranges.
    expected = VALUES @ krige(XY * stretch, AT * stretch)[0]
    np.testing.assert_allclose(fit(TABLE, model).predict(AT)["mean"], expected)


def test_anisotropy_is_estimated():
    table = simulated(100)
    found = fit(table.assign(x=5 * table["x"]), nd.SpatialModel(anisotropy=True)).parameters
    assert found["anisotropy_angle"] == pytest.approx(90, abs=15)
    assert found["anisotropy_ratio"] < 0.45


def test_narrow_proper_priors_act_as_known_parameters(tmp_path):
    prior = {
        name: {"distribution": "lognormal", "median": value, "sigma": 0.01}
        for name, value in KNOWN.items()
    }
    found = Project(tmp_path).predict(
        points_table(AT), prediction={"method": "auto", "prior": prior}
    )
    np.testing.assert_allclose(found["upper"], MEAN + Z * SD, atol=0.01)


def elevation(x, y):
    return (x // 50) * 2.0 + (y // 50) ** 2 / 10


def soil(x, y):
    return 1.0 + (x > 350) + (y > 400)


def covariate_file(folder, kind, function):
    if kind == "tif":
        return write_raster(folder / "layer.tif", function, METRES).name
    x, y = np.arange(25.0, 1000, 50), np.arange(25.0, 800, 50)
    grid = xr.Dataset({"layer": (("y", "x"), function(*np.meshgrid(x, y)))}, {"x": x, "y": y})
    if kind == "nc":
        grid.to_netcdf(folder / "layer.nc", engine="h5netcdf")
    else:
        grid.to_dataframe().to_csv(folder / "layer.csv")
    return f"layer.{kind}"


@pytest.mark.parametrize("kind", ["tif", "nc", "csv"])
@pytest.mark.parametrize("categorical", [False, True])
def test_covariates_from_rasters_and_tables(tmp_path, kind, categorical):
    function = soil if categorical else elevation

    def trend(xy):
        layer = function(*xy.T)
        return np.column_stack(
            [np.ones(len(xy)), *([layer == 2, layer == 3] if categorical else [layer])]
        )

    file = covariate_file(tmp_path, kind, function)
    covariate = {"name": "layer", "file": file, "categorical": categorical}
    results = Project(tmp_path).run(
        crs=METRES,
        model={"fixed": KNOWN, "covariates": [covariate]},
        map={"enabled": True, "resolution": 50},
        design={"add": 1},
    )
    cells = results.maps["mean"].to_dataframe().reset_index()
    weights, _ = krige(XY, xy_of(cells), trend=trend(XY), trend_at=trend(xy_of(cells)))
    np.testing.assert_allclose(cells["mean"], VALUES @ weights)


def test_text_is_categorical_and_a_new_class_is_refused():
    use = np.where(XY[:, 0] > 500, "town", "farm")
    field = fit(TABLE.assign(use=use), nd.SpatialModel(fixed=KNOWN, covariates=["use"]))
    trend = np.column_stack([np.ones(30), use == "town"])
    expected = VALUES @ krige(XY, AT, trend=trend, trend_at=np.ones((6, 2)))[0]
    np.testing.assert_allclose(field.predict(points_table(AT, use="town"))["mean"], expected)
    with pytest.raises(nd.InputError, match="class that no station has"):
        field.predict(points_table(AT, use="forest"))


@pytest.mark.parametrize("method", ["auto", "laplace", "integrated", "mcmc", "plug_in"])
def test_maps_are_valid_and_equal_predictions(method):
    table = simulated(16, seed=5)
    field = fit(table.assign(value=np.exp(table["value"] - 10)), nd.SpatialModel(transform="log"))
    ring = AREA.geometry - shapely.box(400, 300, 600, 500)
    cells = field.map(nd.Region(ring), 100, threshold=1, method=method, workers=1)
    assert dict(cells.sizes) == {"y": 8, "x": 10}
    cells = cells.to_dataframe().reset_index()
    inside = shapely.contains_xy(ring, cells["x"], cells["y"])
    assert cells[~inside]["mean"].isna().all()
    cells = cells[inside]
    assert np.isfinite(cells.to_numpy()).all()
    assert ((cells["lower"] < cells["median"]) & (cells["median"] < cells["upper"])).all()
    assert (cells["mean"] > cells["median"]).all()
    assert cells["exceedance"].between(0, 1).all()
    predicted = field.predict(xy_of(cells), threshold=1, method=method)
    np.testing.assert_allclose(cells[predicted.columns], predicted, rtol=1e-7, atol=1e-12)


def test_leave_one_out_equals_refitting_and_finds_a_wrong_value():
    table = TABLE.assign(value=VALUES + 8 * (np.arange(30) == 4))
    checked = fit(table).cross_validate()
    expected = [
        np.delete(table["value"], row) @ krige(np.delete(XY, row, 0), XY[[row]])[0][:, 0]
        for row in range(30)
    ]
    np.testing.assert_allclose(checked.stations["predicted"], expected)
    assert checked.rmse == pytest.approx(np.sqrt(np.mean((expected - table["value"]) ** 2)))
    assert "S04" in checked.suspects


def test_families_compare_by_their_own_fits_and_the_variogram_by_the_formula():
    field = fit(TABLE, nd.SpatialModel())
    compared = field.compare_families()
    assert compared["aic"].is_monotonic_increasing and len(compared) == 4
    assert compared.loc["exponential", "log_likelihood"] == pytest.approx(field.log_likelihood)
    assert compared.loc["matern", "log_likelihood"] >= field.log_likelihood - 1e-6
    classes = fit(TABLE).variogram(5)
    np.testing.assert_allclose(
        classes["model"], 0.2 + 2 * (1 - np.exp(-classes["distance"] / 300)), rtol=0.05
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: nd.SpatialModel(fixed=["range"]), "by name"),
        (lambda: fit(TABLE, nd.SpatialModel(fixed={"nugget": None})), "must be a number"),
        (lambda: fit(TABLE, nd.SpatialModel(covariates={"height": "dem.tif"})), "RasterSurface"),
        (lambda: fit(TABLE).predict(AT, level="95%"), "finite number"),
        (lambda: fit(TABLE).predict(AT, treshold=3), "Did you mean 'threshold'"),
        (lambda: nd.Occurrence.fit(TABLE, "value"), "Stations or Points"),
    ],
)
def test_bad_arguments(call, cause):
    with pytest.raises(nd.InputError, match=cause):
        call()


def test_no_points_give_an_empty_table():
    found = fit(TABLE).predict(np.empty((0, 2)))
    assert isinstance(found, pd.DataFrame) and len(found) == 0 and "upper" in found
