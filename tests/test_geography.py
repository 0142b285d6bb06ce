"""Shapes, coordinates and names, for maps."""

import json
import pickle
import shutil

import pytest
from matplotlib.path import Path as Outline
from support import DATA, needs_data, network, refusal, write

from metasim.readers import datasets
from metasim.readers.headers import folded

NODES = "id,population,lat,lon\n01,10,1,2\n02,20,,\n03,30,3,4\n"


def square(x):
    return [[[x, 0], [x + 1, 0], [x + 1, 1], [x, 0]]]


def feature(x, **properties):
    return {"type": "Feature", "properties": properties, "geometry": {"type": "Polygon", "coordinates": square(x)}}


def mapped(*features, columns=None, **keys):
    spec = {"edges": write("e.csv", "from,to\n01,03\n"), "nodes": write("n.csv", NODES)} | keys
    file = write("b.geojson", json.dumps({"type": "FeatureCollection", "features": features}))
    return network(spec | ({"boundaries": {"file": file, "columns": columns or {}}} if features else {}))


def test_shapes_are_joined_by_label_and_change_no_number():
    parts = {"type": "MultiPolygon", "coordinates": [square(7), [[[*point, 99] for point in square(8)[0]]]]}
    shapes = [feature(3, zip="03", name="C"), feature(1, zip="01", name="A"), feature(9, zip="09", name="Z")]
    net = mapped(*shapes, feature(0, zip="03") | {"geometry": parts})
    assert json.loads(json.dumps(net.geography(), allow_nan=False)) == {
        "labels": ["01", "02", "03"],
        "names": ["A", "02", "C"],
        "population": [10, 20, 30],
        "latitude": [1, None, 3],
        "longitude": [2, None, 4],
        "shapes": [[square(1)], None, [square(3), square(7), square(8)]],
    }
    assert all(words in " ".join(net.notes) for words in ("no shape: 02", "left out: '09'", "property zip"))
    assert net.digest == mapped().digest and "shapes" not in mapped().geography()
    assert mapped(*shapes, keep="linked").geography()["shapes"] == [[square(1)], [square(3)]]


def test_the_property_of_the_labels_is_never_guessed_between_two():
    shapes = feature(1, a="01", b="02"), feature(2, a="02", b="01")
    assert "any of the properties a, b" in refusal(mapped, *shapes)
    assert mapped(*shapes, columns={"id": "b"}).geography()["shapes"][:2] == [[square(2)], [square(1)]]
    assert "only by leading zeros" in refusal(mapped, feature(1, id=1))
    assert mapped(feature(1, id=1), leading_zeros="ignore").geography()["shapes"][0] == [square(1)]


def test_bad_shapes_are_refused():
    assert "EPSG:4326" in refusal(mapped, feature(440_000, id="01"))
    assert "no property 'code'" in refusal(mapped, feature(1, id="01"), columns={"id": "code"})
    for geometry, words in [
        ({"type": "Point", "coordinates": [0, 0]}, "no polygon"),
        ({"type": "Polygon"}, "no sound"),
    ]:
        assert words in refusal(mapped, feature(1, id="01") | {"geometry": geometry})
    assert "not a GeoJSON" in refusal(network, {"dataset": "cali", "boundaries": write("x.json", "[1]")})


def test_cali_downloads_nothing(monkeypatch, tmp_path):
    monkeypatch.delenv("METASIM_DATA", raising=False)
    monkeypatch.setattr(datasets, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(datasets.Dataset, "_download", lambda *_: pytest.fail("a download was tried"))
    assert network("cali").geography().keys() == {"labels", "population", "latitude", "longitude", "credit"}


@needs_data
@pytest.mark.parametrize("name", ["madrid", "spain_provinces", "cali", "new_york"])
def test_data_sets_have_the_right_shape_for_every_node(name):
    found = pickle.loads(pickle.dumps(network(name))).geography()
    assert len(found["shapes"]) == len(found["labels"]) and all(found["shapes"])
    shapes = dict(zip(found["labels"], found["shapes"], strict=True))
    if name == "madrid":
        assert all(folded(own).startswith(folded(label)) for own, label in zip(found["names"], shapes, strict=True))
    points = {"spain_provinces": {"28": (-3.7, 40.42)}, "new_york": {"36001": (-73.9, 42.6)}}.get(name, {})
    if name == "cali":
        points = dict(zip(shapes, zip(found["longitude"], found["latitude"], strict=True), strict=True))
        del points["21"]  # it is a crescent, so its centroid lies outside it
    for label, point in points.items():
        assert any(Outline(rings[0]).contains_point(point) for rings in shapes[label])


@needs_data
def test_shapes_are_downloaded_only_for_a_map_and_are_never_needed(monkeypatch, tmp_path):
    shutil.copytree(DATA / "madrid", tmp_path / "data/madrid")
    monkeypatch.delenv("METASIM_DATA")
    monkeypatch.setattr(datasets, "cache_folder", lambda: tmp_path)
    assert "shapes" not in network("madrid").geography()  # there is no server
    asked = []

    def download(dataset, name, path, *_):
        asked.append(dataset._url(name))
        path.parent.mkdir(exist_ok=True)
        shutil.copy(DATA / "boundaries" / name, path)

    monkeypatch.setattr(datasets.Dataset, "_download", download)
    net = network("madrid")
    assert not asked and len(net.geography()["shapes"]) == 21
    assert len(asked) == 1 and asked[0].startswith("no-server:/codeforgermany/click_that_hood/48ba05ad")
