"""The commands, the shipped experiments, the manual's examples and the package's structure."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema
import pydantic
import pytest
import yaml
from support import DATA, ROOT, SAMPLES, cli, invoke, write

import metasim
from metasim.commands.running import checked_plan
from metasim.config.schema import experiment_schema
from metasim.model.reading import builtin_models
from metasim.readers.datasets import datasets
from metasim.results.plots.figures import make_plots

CONFIGS = {path.stem: path for path in sorted(ROOT.glob("configs/**/*.yaml"))}
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SCHEMA = json.loads((ROOT / "metasim/experiment.schema.json").read_text())


def check_against_the_schema(path):
    """As an editor does, for which a date is text."""
    jsonschema.validate(json.loads(json.dumps(yaml.safe_load(path.read_text(encoding="utf-8")), default=str)), SCHEMA)


def skip_without_its_data(text):
    text = re.sub(r"(?m)(#|^title:).*", "", text.read_text(encoding="utf-8") if isinstance(text, Path) else text)
    if not DATA.is_dir() and any(
        re.search(rf"\b{name}\b", text) for name, dataset in datasets().items() if dataset.files
    ):
        pytest.skip("METASIM_DATA does not name the folder of public data sets")


@pytest.mark.parametrize("name", CONFIGS)
def test_every_config_is_valid(name):
    check_against_the_schema(CONFIGS[name])
    skip_without_its_data(CONFIGS[name])
    assert checked_plan(CONFIGS[name], (), False, print).runs


KINDS = ["fig10", "appendix1", "tracing_example", "tracing_fig1", "tracing_fig6", "tracing_fig15", "invasion_fig6"]
KINDS += ["invasion_fig12", "invasion_fig18", *(f"percolation_fig{number}" for number in (4, 5, 6, "7_8"))]
KINDS += [name for name, path in CONFIGS.items() if path.parent.name == "examples"]


@pytest.mark.parametrize("name", KINDS)
def test_a_quick_run_of_each_kind(name):
    skip_without_its_data(CONFIGS[name])
    smaller = {"invasion_fig18": "runs.montecarlo.network.nodes=50", "percolation_fig7_8": "quick.realizations=2"}
    options = ["--set", smaller[name]] if name in smaller else []
    assert "QUICK PREVIEW" in invoke("run", CONFIGS[name], "--quick", *options)
    assert list(Path("results", name).glob("*.png"))


@pytest.mark.skipif(int(pydantic.VERSION.split(".")[1]) < 14, reason="an older pydantic lays the schema out otherwise")
def test_the_schema_is_current():
    assert experiment_schema() == SCHEMA, "run `make schema`"


def test_the_schema_is_strict():
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"runs": {"markov": {"step": 3}}}, SCHEMA)


def test_make_lists_every_figure():
    listed = subprocess.run(["make", "help"], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert len(CONFIGS) == len(list(ROOT.glob("configs/**/*.yaml")))  # results are named by the stem
    assert all(re.search(rf"(?m)^  {name} +\S", listed) for name in CONFIGS)


@pytest.mark.parametrize("model", builtin_models())
def test_init_writes_an_experiment_that_runs(model):
    invoke("init", model)
    check_against_the_schema(Path("experiment.yaml"))
    assert make_plots(metasim.run("experiment.yaml", quick=True), Path("plots"))


def test_the_small_commands():
    assert all(name in cli("models") for name in ("mobility_sis", "seaird")) and "compartments:" in cli(
        "models", "sirs"
    )
    assert "CC BY-NC-SA 3.0" in cli("data", "list") and "built in" in cli("data", "fetch", "cali")
    write("experiment.yaml", "mine")
    assert "file exists" in cli("init", status=2) and Path("experiment.yaml").read_text() == "mine"
    assert "no such result" in cli("show", "none.h5", status=2)
    assert "expected I/N" in cli("run", "experiment.yaml", "--shard", "2/2", status=2)
    assert "markov_final.csv" in cli("export", ROOT / "tests/fixtures/version_1.h5", "-o", "tables")


def test_help_imports_nothing_heavy():
    code = "import sys, metasim.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "pydantic", "yaml", "numba", "xarray"} & set(loaded)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual(page):
    """Its links lead somewhere, and its examples run."""
    text = page.read_text(encoding="utf-8")
    assert all((page.parent / target).exists() for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text))
    pictures = re.findall(r'<img src="([^"]+)"', text)
    assert all((page.parent / target).exists() for target in pictures)
    shutil.copytree(SAMPLES, "data")
    shutil.copytree(ROOT / "configs", "configs")
    blocks = re.findall(r"(?s)```(\w+)\n(.*?)```", text)
    skip_without_its_data("\n".join(re.findall(r"(?:network|dataset): .*", "".join(code for _, code in blocks))))
    if any("country:" in code and "strata:" in code for _, code in blocks):
        skip_without_its_data("age_contacts")
    commands = [shlex.split(line, comments=True) for kind, code in blocks if kind == "sh" for line in code.splitlines()]
    for kind, code in blocks:
        if kind == "yaml":
            name = write(re.match(r"# (\S+\.yaml)\n", code)[1], code)
            if "runs:" in code and not any(name in command for command in commands):
                commands.append(["metasim", "run", name])
        elif kind == "python":
            exec(code, {})
    for command in commands:
        if command[:1] == ["metasim"]:
            (cli if page.name == "README.md" else invoke)(*command[1:])


def test_the_readme_lists_every_page():
    listed = (ROOT / "README.md").read_text(encoding="utf-8")
    assert all(f"(docs/{page.name})" in listed for page in PAGES[1:])


def test_the_notebook_runs(monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = nbformat.read(ROOT / "examples/outbreak.ipynb", 4)
    nbclient.execute(notebook, cwd=str(ROOT / "examples"))
    shown = [kind for cell in notebook.cells for output in cell.get("outputs", ()) for kind in output.get("data", ())]
    assert shown.count("image/png") == 2 and "text/html" in shown
