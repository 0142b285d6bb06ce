"""Parameters from a time series, a data set's other files, and netCDF as a table."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import DATA, needs_data, refusal, write

from metasim.config.fields import validated
from metasim.config.network import DataFile, Format
from metasim.config.strata import SeriesSpec
from metasim.errors import Place
from metasim.networks.series import read_series
from metasim.readers.files import Source
from metasim.readers.tables import Table

MARCH = datetime.date(2020, 3, 1)
NODES = np.array(["01", "02"], dtype=object)


def series(text=None, start=None, labels=None, **keys):
    file = {} if text is None else {"file": write("s.csv", text)}
    return read_series(validated(SeriesSpec, file | keys, Place()), Place(), start, labels)


def rows(*times):
    return "time,cut\n" + "".join(f"{time},{number}\n" for number, time in enumerate(times))


def test_a_value_holds_until_the_next():
    found = series("time,cut\n7,0.1\n2,0.5\n3,-1\n", before=9)
    assert found.values[:, 0].tolist() == [9, 9, 0.5, -1, -1, -1, -1, 0.1] and found.first_step == 2
    assert series(rows(-5, -1, 2)).values[:, 0].tolist() == [1, 1, 2]
    past = series(rows(-5, -1))
    assert past.values.tolist() == [[1]] and "before the run starts" in past.notes[0]


def test_dates_go_before_times_only_with_a_start_date():
    text = "date,time,cut\n2020-03-02,0,1\n2020-03-04,1,2\n"
    assert series(text, MARCH, before=0).values[:, 0].tolist() == [0, 1, 1, 2]
    assert series(text).values[:, 0].tolist() == series(text, MARCH, columns={"time": "time"}).values[:, 0].tolist()
    assert series(text).values[:, 0].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("day,cut\n0,1\n2,2.5\n", {}),
        ("time,cut\n2020-03-01,1\n2020-03-03,2.5\n", {}),
        ("0,1\n2,2.5\n", {}),
        (
            "Movilidad\n\nFecha;Otra;Reducción\n1/3/2020;7;1\n3/3/2020;7;2,5\n",
            {"column": "reduccion", "dates": "day_first"},
        ),
        ("when,cut\n20200301,1\n20200303,2.5\n", {"columns": {"date": "when"}}),
        ("date,country,cut\n2020-03-01,A,1\n2020-03-01,B,7\n2020-03-03,A,2.5\n", {"where": "country == 'A'"}),
        (None, {"file": pd.Series([1, 2.5], pd.to_datetime(["2020-03-01", "2020-03-03"]))}),
        (None, {"file": pd.DataFrame({"time": [0, 2], "cut": [1, 2.5]}), "column": "cut"}),
    ],
)
def test_a_series_reads_alike_in_any_form(text, keys):
    assert series(text, MARCH, **keys).values[:, 0].tolist() == [1, 1, 2.5]


def test_values_by_node_are_joined_by_label():
    found = series("id,time,cut\n02,0,5\n01,1,1\n02,2,6\n03,9,7\n", None, NODES, before=0)
    assert found.values.tolist() == [[0, 5], [1, 5], [1, 6]] and "'03'" in found.notes[0]
    assert series(rows(0), None, NODES).values.shape == (1, 1)


@pytest.mark.parametrize("times", [(0, 10, 45), (0, 30, 60, 200), (0, 1, 5, 20, 21, 90), (0, 31, 60, 91, 121, 152)])
def test_times_of_changes_and_months_are_no_gaps(times):
    assert series(rows(*times)).values[list(times), 0].tolist() == list(range(len(times)))


@pytest.mark.parametrize("times", [(0, 1, 2, 4), (0, 7, 14, 28, 35), (0, 31, 60, 121, 152, 182)])
def test_a_gap_is_refused_unless_the_value_may_hold(times):
    assert f"after time {times[2]} the next is at time {times[3]}" in refusal(series, rows(*times))
    assert series(rows(*times), gaps="hold").values[times[3] - 1, 0] == 2


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("time,cut\n0,1\n1,\n", {}, "line 3: the cut is missing"),
        (rows(0, 1, 1), {}, "line 4: time 1 is repeated (first on line 3)"),
        (rows(0, 0.5), {}, "not a whole number"),
        (rows(0, 1.6e9), {}, "not a whole number of steps, within"),
        (rows(3, 4), {}, "starts at time 3"),
        ("time,cut\n", {}, "no rows"),
        ("a,cut\n0,1\n", {"column": "cut"}, "no column is known as date"),
        ("time,a,b\n0,1,2\n", {}, "name one with `column:`"),
        (rows(0), {"column": "cutt"}, "did you mean 'cut'"),
        ("date,cut\n2020-03-01,1\n", {}, "no start_date"),
        ("date,cut\n2020-03-05,1\n", {"start": MARCH}, "starts at 2020-03-05, after the run does, at 2020-03-01"),
        ("date,cut\n1/3/2020,1\n", {"start": MARCH}, "ambiguous"),
        ("id,time,cut\n1,0,1\n2,0,1\n", {"labels": NODES}, "differ only by leading zeros"),
        ("id,time,cut\n01,0,1\n02,0,1\n", {}, "this run has no nodes"),
        ("id,time,cut\n01,0,1\n02,1,1\n", {"labels": NODES}, "starts at time 1 for '02'"),
        ("id,time,x\n01,0,1\n01,1,1\n01,2,1\n01,3,1\n02,0,1\n02,1,1\n02,2,1\n", {"labels": NODES}, "gap for '02'"),
        (None, {"dataset": "spain_provinces", "file": "kappa0.csv"}, "has no file 'kappa0.csv'"),
    ],
)
def test_a_bad_series_is_refused(text, keys, words):
    assert words in refusal(series, text, **keys)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_is_a_long_table(engine):
    coords = {"id": ["02", "01"], "date": pd.date_range("2020-03-01", periods=2)}
    data = xr.Dataset({"cut": (("id", "date"), [[1.125, 2], [3, 4]]), "area": ("id", [5, 6])}, coords)
    data.to_netcdf("s.nc", engine=engine)
    found = series(None, MARCH, NODES, file="s.nc")
    assert found.values.tolist() == [[3, 1.125], [4, 2]] and "dimensions differ: area" in found.notes[0]
    assert "not a sound netCDF" in refusal(series, file=write("t.nc", "CDF nonsense"))


@needs_data
def test_spains_cut_in_mobility():
    keys = {"dataset": "spain_provinces", "file": "kappa0_from_mitma.csv", "column": "reduction", "before": 0}
    found, table = series(None, datetime.date(2020, 2, 9), **keys), pd.read_csv(DATA / keys["dataset"] / keys["file"])
    assert found.first_step == 36 and not found.values[:36].any() and "MITMA" in found.credit
    assert found.values[36:, 0] == pytest.approx(table.reduction.values, rel=1e-12)
    assert series(**keys).values.tolist() == found.values.tolist() != series(None, MARCH, **keys).values.tolist()


@needs_data
def test_spains_observations_have_their_published_totals():
    file = DataFile(dataset="spain_provinces", file="real_observables.nc")
    table = Table(Source.named(file, Format(), Place(), []), ("when",), 1, {})
    frame = pd.DataFrame(dict(zip(table.header, table.whole(table.used)[1], strict=True))).set_index(
        ["date", "id", "age"]
    )
    frame = frame.astype(int)
    assert frame.sum().to_dict() == {"new_infected": 11_541_945, "new_deaths": 103_704, "new_hospitalized": 565_544}
    with xr.open_dataset(DATA / "spain_provinces" / file.file) as data:
        assert frame.new_deaths["2020-03-25", "28", "O"] == data.new_deaths.sel(T="2020-03-25", M="28", G="O") > 0
