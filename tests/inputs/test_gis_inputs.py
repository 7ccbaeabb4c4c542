"""GIS files are read as CF, GDAL and PROJ read them, and never lead to other files."""

import http.server
import threading
import zipfile
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pyogrio.raw
import pytest
import shapely
import xarray as xr
from pyproj import CRS, Transformer
from studies import cli, write_raster

import netdesign as nd
from netdesign.errors import DataWarning, InputError
from netdesign.geometry.frame import Frame

CASES = Path(__file__).with_name("gis_cases")
pytestmark = pytest.mark.filterwarnings("error::netdesign.errors.NetdesignWarning")


def value(path, *place, crs=4326, **options):
    return nd.RasterSurface(path, **options).at([place], crs)[0]


def changed(case, path, change):
    with xr.open_dataset(CASES / case) as dataset:
        change(copy := dataset.load())
    copy.to_netcdf(path / "changed.nc", engine="h5netcdf")
    return path / "changed.nc"


def test_a_layers_key_is_its_id():
    stations = nd.Stations.read(CASES / "gpkg-id-column/s.gpkg", value="v")
    assert list(stations.ids) == ["1", "2", "4", "7", "9", "30"]


def layer(path, names, **options):
    points = shapely.to_wkb(shapely.points(np.arange(len(names)) + 20.5, 52))
    columns = [np.array(names, dtype=object)]
    pyogrio.raw.write(
        path, points, columns, ["name"], geometry_type="Point", crs="EPSG:4326", **options
    )
    return path


def test_a_key_that_only_counts_rows_hides_no_names(tmp_path):
    path = layer(tmp_path / "a.gpkg", ["A", "B"], layer_options={"FID": "id"})
    assert list(nd.Points.read(path).ids) == ["A", "B"]


def test_a_shapefile_without_a_code_page(tmp_path):
    stations = nd.Stations.read(CASES / "shapefile-no-cpg/s.shp", value="v")
    assert sorted(stations.ids) == ["Gdańsk", "Kraków", "Łódź"]
    for encoding, names in {"cp1252": ["Köln", "Nîmes"], "cp1251": ["Москва", "Новгород"]}.items():
        path = layer(tmp_path / f"{encoding}.shp", names, encoding=encoding)
        path.with_suffix(".cpg").unlink()
        with pytest.warns(DataWarning, match=f"read as {encoding}"):
            assert list(nd.Points.read(path).ids) == names


def test_a_false_easting_is_in_the_unit_of_the_axes(tmp_path):
    case = "netcdf-false-easting-units/km.nc"
    assert value(CASES / case, 3.05, 46.5) == 605
    in_metres = {"false_easting": 6e5, "false_northing": 6e5}
    path = changed(case, tmp_path, lambda file: file["lcc"].attrs.update(in_metres))
    with pytest.warns(DataWarning, match="read as metres"):
        assert value(path, 3.05, 46.5) == 605


def test_values_outside_the_valid_range_are_missing():
    path = CASES / "netcdf-missing-values/range.nc"
    assert np.isnan(value(path, -75, 35)) and value(path, -80, 30) == pytest.approx(5.6)


@pytest.mark.parametrize("version", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize(
    ("kind", "attributes"),
    [
        ("i2", {}),
        ("i2", {"scale_factor": np.float32(0.01), "add_offset": np.float32(273.15)}),
        ("i4", {"valid_min": 2}),
        ("f4", {"valid_range": np.float32([1.1, 7.1])}),
        ("f8", {"scale_factor": 1e-12, "missing_value": 90.0}),
    ],
)
def test_missing_values_agree_with_the_netcdf_library(tmp_path, version, kind, attributes):
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w", format=version) as file:
        for axis, size in (("lat", 2), ("lon", 4)):
            file.createDimension(axis, size)
            file.createVariable(axis, "f8", axis)[:] = np.arange(size)
        variable = file.createVariable("v", kind, ("lat", "lon"))
        variable[0] = [1.1, 2, 7.1, 90]  # The other row is never written.
        variable.setncatts(attributes)
        expected = variable[:].astype(float).filled(np.nan).ravel()
    found = nd.RasterSurface(path).at([(x, y) for y in range(2) for x in range(4)], 4326)
    assert np.isnan(expected[4:]).all()
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_a_valid_range_may_be_given_unpacked(tmp_path):
    limits = {"valid_range": np.float32([150, 350])}
    data = xr.DataArray([[280, 350], [351, 100]], {"lat": [0, 1], "lon": [0, 1]}, attrs=limits)
    packing = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 300.0, "_FillValue": 32766}
    data.astype(float).to_dataset(name="v").to_netcdf(tmp_path / "a.nc", encoding={"v": packing})
    found = nd.RasterSurface(tmp_path / "a.nc").at([[0, 0], [1, 0], [0, 1], [1, 1]], 4326)
    np.testing.assert_allclose(found, [280, 350, np.nan, np.nan])


def test_the_grid_mapping_is_the_one_for_the_axes(tmp_path):
    folder = CASES / "netcdf-wrong-mapping"
    # The rotated equator meets its zero meridian at 18°E, 50.75°N, and the values are rlon.
    assert value(folder / "whole.nc", 18, 50.75) == 0
    with pytest.warns(DataWarning, match="'rotated_pole' was taken"):
        assert value(folder / "attribute-lost.nc", 18, 50.75) == 0
    bare = changed(folder / "whole.nc", tmp_path, lambda file: file.__delitem__("rotated_pole"))
    with pytest.raises(InputError, match="rotated grid"):
        nd.RasterSurface(bare, crs=4326)
    place = Transformer.from_crs(27700, 4326, always_xy=True).transform(405_000, 305_000)
    assert value(folder / "e0.nc", *place) == value(folder / "e1.nc", *place) == 405_000


@pytest.mark.parametrize("name", ["area.kml", "area.kmz"])
def test_a_kml_region(name):
    region = nd.Region.read(CASES / "kml-kmz-region" / name)
    assert region.crs == CRS(4326) and region.geometry.equals(shapely.box(9.9, 46.9, 11.6, 48.1))


def ring(side, low, high):
    corners = f"{low},{low} {high}, {low} {high},{high},9\n{low},{high}"
    return f"<{side}BoundaryIs><LinearRing><coordinates>{corners}</coordinates></LinearRing></{side}BoundaryIs>"  # noqa: E501


POINT = "<Point><coordinates>11.5,47.25,0</coordinates></Point>"
KML = f"""<kml xsi:schemaLocation="undeclared"><Document>
<Folder><name>Wells</name>
 <Placemark><name>Łódź</name>{POINT}<ExtendedData>
  <Data name="zinc"><value>4.5</value></Data></ExtendedData></Placemark>
 <Placemark><name>B</name>{POINT.replace("11.5", "12")}<ExtendedData>
  <SchemaData><SimpleData name="zinc">6</SimpleData></SchemaData></ExtendedData></Placemark>
 <Placemark><name>C</name>{POINT.replace("11.5", "13")}<description>
  <![CDATA[<table><tr bgcolor="#fff"> <td>zinc</td> <td>7</td> </tr></table>]]>
 </description></Placemark>
</Folder>
<Folder><name>Area</name><Placemark><MultiGeometry>{POINT}
 <Polygon>{ring("outer", 10, 14)}{ring("inner", 11, 12)}</Polygon>
 <Polygon>{ring("outer", 20, 21)}</Polygon></MultiGeometry></Placemark></Folder>
</Document></kml>"""


def test_kml_points_data_and_folders(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", KML)
    stations = nd.Stations.read(path, value="zinc", layer="Wells")
    assert list(stations.ids) == ["Łódź", "B", "C"] and list(stations.values) == [4.5, 6, 7]
    assert stations.xy.tolist() == [[11.5, 47.25], [12, 47.25], [13, 47.25]]
    assert nd.Region.read(path, where={"folder": "Area"}).geometry.area == 16 - 1 + 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (KML[:300], "not valid KML"),
        (KML.replace("11.5,47.25,0", "11.5 47.25"), "placemark 1 has coordinates"),
        ("<kml><Document/></kml>", "no placemarks"),
        ("<kml>" + "<Folder>" * 5000, "too deeply"),
    ],
    ids=range(4),
)
def test_broken_kml(write, text, cause):
    with pytest.raises(InputError, match=cause):
        nd.Points.read(write(text, "a.kml"))


def test_an_ascii_grid(write):
    case = CASES / "esri-ascii-covariate"
    with pytest.warns(DataWarning, match="declares no CRS"):
        xy, values, _ = nd.RasterSurface(case / "dem.asc", crs=4326).cells(12)
    assert xy[[0, -1]].tolist() == [[10, 48], [11.5, 47]]
    assert values.tolist() == [400, 420, 460, 510, 380, 410, 450, 530, 350, 390, 470, 560]
    assert cli("check", case / "s.toml").code == 0
    header = (
        "NCOLS 2\r\nNROWS 2\r\nXLLCENTER 10\r\nYLLCENTER 20\r\nCELLSIZE 5\r\nNODATA_VALUE -1\r\n"
    )
    write(CRS(28992).to_wkt("WKT1_ESRI"), "a.prj")
    surface = nd.RasterSurface(write(header + "1 -1\r\n0.1 4e2\r\n", "a.asc"))
    found = surface.at([[10, 25], [15, 25], [8, 18], [15, 20]], 28992)
    np.testing.assert_array_equal(found, [1, np.nan, 0.1, 400])
    for body, cause in {"1 2\n3": "holds 3 values", "1 2\n3 NA": "line 8: 'NA'"}.items():
        with pytest.raises(InputError, match=cause):
            nd.RasterSurface(write(header + body, "a.asc"))


def test_one_station_is_too_few():
    stations = nd.Points.read(CASES / "one-station-message/in.csv")
    with pytest.raises(InputError, match="One place is too few"):
        nd.Region.hull(stations.xy, stations.crs)


def test_curves_in_wkt(write):
    rows = [
        '"CURVEPOLYGON(CIRCULARSTRING(0 0, 200 0, 0 0))",a',
        '"POLYGON((0 900,9 900,0 902,0 900))",b',
    ]
    region = nd.Region.read(write("\n".join(["wkt,name", *rows]), "a.csv"), crs="local")
    assert region.geometry.area == pytest.approx(np.pi * 100**2 + 9, rel=2e-3)
    with pytest.raises(InputError, match=r"row 2.*not valid WKT"):
        nd.Region.read(write("\n".join(["wkt,name", '"CURVEPOLYGON(1",a', rows[1]]), "a.csv"))


@pytest.mark.parametrize(
    ("code", "place"),
    [(31251, (10.2, 47.2)), (20790, (-8, 39.5)), (2065, (15, 50)), (27572, (2, 47))],
)
def test_areas_of_use_count_from_greenwich(code, place):
    def read(lon, lat):
        x, y = Transformer.from_crs(4326, code, always_xy=True).transform(lon, lat)
        return nd.Points.read(pd.DataFrame({"x": [x], "y": [y]}), crs=code)

    read(*place)
    with pytest.warns(DataWarning, match="far outside"):
        read(place[0], place[1] - 15)


def test_a_datum_shift_reaches_the_map_plane():
    crs, xy = "+proj=longlat +ellps=intl +towgs84=-87,-98,-121", [[-3.7, 40.4]]
    frame = Frame.around(crs, xy)
    lon, lat = Transformer.from_crs(crs, 4326, always_xy=True).transform(*xy[0])
    assert abs(lon + 3.7) > 1e-3
    square = nd.Region.from_bounds([lon - 1e-4, lat - 1e-4, lon + 1e-4, lat + 1e-4], 4326)
    centre = square.in_plane(frame).centroid
    np.testing.assert_allclose([[centre.x, centre.y]], frame.to_plane(xy), atol=0.05)


@pytest.fixture
def address():
    """A loopback server that must never be asked for anything."""
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.requestline)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/a"
        server.shutdown()
    assert asked == []


def test_kml_leads_nowhere(write, address):
    other = write(KML, "other.kml")
    links = "".join(
        f"<NetworkLink><Link><href>{to}</href></Link></NetworkLink>" for to in (address, other)
    )
    with pytest.raises(InputError, match="network links"):
        nd.Points.read(write(f"<kml><Document>{links}</Document></kml>", "a.kml"))
    with pytest.warns(DataWarning, match="not followed"):
        text = f"<kml><Document>{links}<Placemark>{POINT}</Placemark></Document></kml>"
        assert len(nd.Points.read(write(text, "a.kml"))) == 1
    with pytest.raises(InputError, match="entities"):
        nd.Points.read(
            write(f'<!DOCTYPE kml [<!ENTITY a SYSTEM "{address}">]><kml>&a;</kml>', "a.kml")
        )


@pytest.mark.parametrize("name", ["a.tif", "a.asc"])
def test_a_rasters_sidecars_lead_nowhere(write, tmp_path, address, name):
    write_raster(tmp_path / "a.tif", np.add, 3857)
    write((CASES / "esri-ascii-covariate/dem.asc").read_text(), "a.asc")
    item = f'<MDI key="OVERVIEW_FILE">/vsicurl/{address}</MDI>'
    sidecars = {
        ".aux.xml": f'<PAMDataset><Metadata domain="OVERVIEWS">{item}</Metadata></PAMDataset>',
        ".Msk": f"<VRTDataset><SourceFilename>/vsicurl/{address}</SourceFilename></VRTDataset>",
    }
    for ending, text in sidecars.items():
        sidecar = write(text, name + ending)
        with pytest.raises(InputError, match=r"names another file|not a TIFF"):
            nd.RasterSurface(tmp_path / name)
        sidecar.unlink()


@pytest.mark.parametrize("how", ["link", "storage", "virtual"])
def test_hdf5_leads_nowhere(tmp_path, how):
    with h5py.File(other := str(tmp_path / "other.nc"), "w") as file:
        file["v"] = np.ones(4)
    with h5py.File(tmp_path / "a.nc", "w") as file:
        if how == "link":
            file["v"] = h5py.ExternalLink(other, "v")
        elif how == "storage":
            file.create_dataset("v", (4,), "u1", external=[(other, 0, 4)])
        else:
            layout = h5py.VirtualLayout((4,), "f8")
            layout[:] = h5py.VirtualSource(other, "v", (4,))
            file.create_virtual_dataset("v", layout)
    with pytest.raises(InputError, match="keeps 'v' in another file"):
        nd.RasterSurface(tmp_path / "a.nc")
