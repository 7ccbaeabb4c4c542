"""Files in the form of real ones that were once misread, each with its right result."""

import numpy as np
import pandas as pd
import pytest
from first_run import CASES, by_id, first_run, said

from netdesign.errors import InputError
from netdesign.inputs.stations import Stations

# The twelve stations that most of the files share.
TWELVE = pd.read_csv(CASES / "degrees-header-negated/in2.csv")
PLACES, VALUES = TWELVE[["longitude_degrees", "latitude_degrees"]].to_numpy(), TWELVE["rain"]


@pytest.mark.parametrize(
    ("file", "value"),
    [
        ("degrees-header-negated/in.csv", "rain"),
        ("degrees-header-negated/in2.csv", "rain"),
        ("degrees-header-negated/in3.csv", "rain"),
        ("eea-rows-as-stations/in.csv", "Air Pollution Level"),
        ("wqp-init-no-coordinates/in.csv", "ResultMeasureValue"),
        ("coordinates-one-column/in.csv", "Value"),
    ],
)
def test_the_twelve_stations_are_found(file, value):
    stations = first_run(CASES / file, value).stations
    np.testing.assert_array_equal(stations.xy, PLACES)
    np.testing.assert_array_equal(stations.values, VALUES)
    assert [each[-3:] for each in stations.ids] == list(TWELVE["station"])


@pytest.mark.parametrize(
    ("file", "value", "scale", "first"),
    [
        ("init-cannot-name-columns/in.csv", "PM2.5", 1, [111.4146, 32.4305]),
        ("init-cannot-name-columns/in2.csv", "grade", 1, [114146, 474305]),
        ("geoeas/in.dat", "Cadmium", 1, [141.5, 43.1]),
        ("fixed-width-blank-fields/in.txt", "ELEV(M)", 10, [11.415, 47.431]),
    ],
)
def test_other_layouts_of_the_twelve(file, value, scale, first):
    stations = first_run(CASES / file, value).stations
    np.testing.assert_allclose(stations.values, scale * VALUES)
    assert list(stations.xy[0]) == first


@pytest.mark.parametrize(
    ("file", "value", "station", "mean", "warning"),
    [
        ("sentinel-disarmed/in.csv", "pm25", "K01", 30.55, "-998 (row 42) looks like a code"),
        ("sentinel-99-99/in.csv", "PRCP", "K03", 0.8875, "99.99 (row 13) looks like a code"),
        ("two-tables-one-sheet/in.xlsx", "Result", "K02", 26, "joined on 'WellName'"),
    ],
)
def test_every_run_names_a_repair(file, value, station, mean, warning):
    run = first_run(CASES / file, value)
    assert by_id(run.stations)[station] == pytest.approx(mean) and warning in run.run_said
    assert len(run.stations) == 12


@pytest.mark.parametrize(
    ("file", "value", "column", "first"),
    [
        ("groundwater-constituent/in.csv", "Result", "Constituent", 36),
        ("wqp-blanks-averaged/in.csv", "ResultMeasureValue", "ActivityTypeCode", 31.5),
        ("wqp-mixed-rows/blank.csv", "Result_Measure", "Activity_TypeCode", 2),
        ("wqp-mixed-rows/fraction.csv", "Result_Measure", "Result_SampleFraction", 2),
        ("wqp-mixed-rows/rejected.csv", "Result_Measure", "Result_MeasureStatusIdentifier", 2),
        ("wqp-mixed-rows/speciation.csv", "Result_Measure", "Result_MethodSpeciation", 2),
        ("aqs-daily-excluded/daily.csv", "Arithmetic Mean", "Event Type", 60),
    ],
)
def test_init_filters_mixed_rows_and_a_run_without_it_warns(file, value, column, first):
    run = first_run(CASES / file, value)
    assert (len(run.stations), run.stations.values[0]) == (12, first)
    assert list(run.keys["where"]) == [column] and column not in run.run_said
    assert f"'{column}'" in said(CASES / file, value=value, time=run.keys["time"])
    assert f"'{column}'" in said(CASES / file, value=value)


def test_blanks_are_counted():
    run = first_run(CASES / "wqp-blanks-averaged/in.csv", "ResultMeasureValue")
    assert "leaves out 6 rows" in run.init_said
    assert [run.stations.values.min(), run.stations.values.max()] == pytest.approx([19.55, 31.5])


def test_events_can_be_left_out():
    where = {"Event Type": {"not": ["Included"]}}
    run = first_run(CASES / "aqs-daily-excluded/daily.csv", "Arithmetic Mean", where=where)
    assert run.stations.values[0] == 10


def test_units_are_converted_or_filtered_with_the_non_detects():
    path, value = CASES / "wqp-filter-drops-nondetects/in.csv", "ResultMeasureValue"
    stations = first_run(path, value).stations
    assert (len(stations), stations.censored.sum(), stations.units) == (12, 4, "ug/L")
    assert list(stations.values[-2:]) == pytest.approx([5, 21])
    stations = Stations.read(path, value=value, where={"ResultMeasure/MeasureUnitCode": "ug/L"})
    assert (len(stations), stations.censored.sum()) == (11, 4)


def test_the_substance_that_has_coordinates_is_chosen():
    run = first_run(CASES / "wqp-init-no-coordinates/in.csv", "ResultMeasureValue")
    assert run.keys["where"] == {"CharacteristicName": "Zinc"} and not run.run_said


@pytest.mark.parametrize(
    ("file", "value", "times", "last"),
    [
        ("openaq-location-not-id/in.csv", "value", 5, "2021-03-05 10:00"),
        ("hour-24/in.csv", "no2", 8, "2020-01-14"),
        ("netcdf-stations/in.nc", "rain", 3, "2021-01-03"),
    ],
)
def test_records_of_the_twelve(file, value, times, last):
    stations = first_run(CASES / file, value).stations
    np.testing.assert_array_equal(stations.xy, PLACES)
    assert len(stations.records) == 12 * times and set(stations.last_times) == {
        pd.Timestamp(last).to_datetime64()
    }
    assert len(Stations.read(CASES / file, value=value)) == 12


def test_a_split_decimal_is_named():
    with pytest.raises(InputError, match="'VL_ALTITUDE' seems to be split at a decimal comma"):
        first_run(CASES / "split-decimal-comma/in.csv", "VL_ALTITUDE")


@pytest.mark.parametrize("file", ["merged.xlsx", "merged_id.xlsx"])
def test_merged_cells(file):
    plain, merged = (first_run(CASES / "merged-cells" / each, "v") for each in ("plain.xlsx", file))
    assert by_id(merged.stations) == by_id(plain.stations) and len(merged.stations.records) == 18


@pytest.mark.parametrize("datum", ["NAD27", "OLDHI"])
def test_init_does_not_silence_an_old_datum(datum):
    run = first_run(CASES / f"nad27-warning-lost/{datum}.csv", "v")
    assert f"on the datum {datum}" in run.init_said and f"on the datum {datum}" in run.run_said


def test_one_station_is_too_few():
    assert (
        "One station is too few"
        in first_run(CASES / "one-station-message/in.csv", "rain").init_said
    )
