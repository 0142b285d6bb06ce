"""The report, as a browser shows it."""

import json
import re
from pathlib import Path

import h5py
import pytest
from browser import browser, needs_chromium
from support import ROOT, cli, needs_data, refusal, write

import metasim
from metasim.commands.showing import write_report

HOSTILE = '</script><img src=x onerror="alert(1)">&amp;$\\x{$'


def square(label, x):
    ring = [[x, 40], [x + 1, 40], [x + 1, 41], [x, 41], [x, 40]]
    return {"type": "Feature", "properties": {"id": label}, "geometry": {"type": "Polygon", "coordinates": [ring]}}


@pytest.fixture
def outbreak():
    quoted = HOSTILE.replace('"', '""')
    towns = write("towns.csv", f'id,name,population\na,Alba,5000\nb,"{quoted}",20000\nc,Coma,800\n')
    flows = write("flows.csv", "origin,destination,weight\na,a,9\na,b,1\nb,b,8\nb,c,2\nc,a,1\n")
    shapes = {"type": "FeatureCollection", "features": [square("c", 2), square("a", 0), square("b", 1)]}
    experiment = {
        "title": HOSTILE,
        "model": "seaird",
        "network": {"edges": flows, "nodes": towns, "boundaries": write("towns.geojson", json.dumps(shapes))},
        "initial": {"I": {"count": 10, "at": "a"}},
        "start_date": "2020-03-01",
        "steps": 90,
        "scenarios": {"baseline": {}, "distancing": {"parameters": {"r0": 1.5}}},
        "runs": {"ode": {"measure": ["prevalence", "attack_rate"], "by": "node"}},
    }
    return metasim.run(experiment, "out.h5")["ode"]


@needs_chromium
def test_the_report_in_a_browser(outbreak):
    assert "report.html" in cli("report", "out.h5")
    with browser() as page:
        page.open("out/report.html")
        assert page.value("document.querySelector('h1').textContent") == HOSTILE
        assert page.value("document.querySelectorAll('img').length") == 0
        assert page.value("document.querySelectorAll('figure > svg').length") == len(metasim.plot("out.h5"))
        assert HOSTILE in page.value("[...document.querySelectorAll('figure text')].map(text => text.textContent)")
        assert page.value("document.querySelector('#findings tbody th').textContent") == "baseline"
        text = page.value("document.body.textContent")
        assert all(words in text for words in ("Findings", "attack_rate", "start_date", "flows.csv", "numba"))

        def hover(day, scenario):
            page.value(
                f"""{{const menu = document.querySelector('[name=scenario]');
                menu.selectedIndex = {scenario}; menu.dispatchEvent(new Event('change'));
                time.value = {day}; time.dispatchEvent(new Event('input'));}}"""
            )
            page.point_at('[data-node="1"]')
            assert page.value("tip.checkVisibility()")
            name, *numbers = re.fullmatch(r"(.*): (\S+) \((\S+) per 100,000\)", page.value("tip.textContent")).groups()
            infected = outbreak.prevalence.sel(time=day, node="b", compartment=["E", "A", "I"])[scenario].sum().item()
            assert name == HOSTILE
            assert [float(n.replace(",", "")) for n in numbers] == pytest.approx([infected, 5 * infected], rel=1e-3)
            return page.value("document.querySelector('[data-node=\"1\"]').getAttribute('fill')")

        assert len({hover(5, 0), hover(60, 0)}) == 2 and hover(60, 1) != hover(60, 0)
        assert page.value("document.querySelector('output').textContent") == "30 Apr 2020"
        page.value("play.click(); new Promise(done => setInterval(() => time.value > 62 && done(), 20))")
        page.screenshot("report.png")
        assert not page.complaints
        assert {url.partition(":")[0] for url in page.requests} <= {"file", "data"}
        assert sum(url.startswith("file") for url in page.requests) == 1


def test_a_report_replaces_only_a_report():
    metasim.run({"model": "mobility_sis", "network": "cali", "runs": {"threshold": {}}}, "out.h5", quick=True)
    for _ in range(2):
        write_report(Path("out.h5"), Path("sent/cali.html"))
    text = Path("sent/cali.html").read_text(encoding="utf-8")
    assert "Modelled data" in text and "QUICK PREVIEW" in text
    for name in (write("mine.html", "mine"), "out.h5", "sent"):
        assert "not a metasim report" in refusal(write_report, Path("out.h5"), Path(name))
    assert Path("mine.html").read_text() == "mine"


@pytest.mark.parametrize("version", [1, 2])
def test_every_format_plots_and_reports(version):
    path = ROOT / f"tests/fixtures/version_{version}.h5"
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == version
    write_report(path, Path("report.html"))
    text = Path("report.html").read_text(encoding="utf-8")
    assert text.count("<figure") > 1 and "<table>" in text and ('id="maps"' in text) == (version == 2)


@needs_data
def test_the_report_of_spains_provinces_can_be_mailed():
    experiment = {
        "model": "seaird",
        "network": "spain_provinces",
        "initial": {"I": {"count": 100, "at": "28"}},
        "start_date": "2020-02-09",
        "steps": 816,
        "scenarios": {"baseline": {}, "distancing": {"parameters": {"r0": 1.5}}},
        "runs": {"ode": {"measure": ["prevalence", "incidence", "attack_rate"], "by": "node"}},
    }
    metasim.run(experiment, "spain.h5")
    write_report(Path("spain.h5"), Path("spain.html"))
    text = Path("spain.html").read_text(encoding="utf-8")
    assert text.count("<path data-node") == 52 and Path("spain.html").stat().st_size < 10e6
