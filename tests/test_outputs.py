"""metasim replaces or deletes only what it wrote and nobody has changed, and knows a damaged result."""

import os
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import METASIM, ROOT, bits, cli, refusal, span, summary_of, write

import metasim
from metasim import resources
from metasim.commands import showing
from metasim.results import seal

SMALL = {"model": "sirs", "sweep": {"beta": [0.3, 0.5]}, "runs": {"markov": {}}}
OTHER = SMALL | {"parameters": {"mu": 0.1}}


def run_and_report(experiment, output="out.h5"):
    metasim.run(write("a.yaml", experiment), output)
    showing.report(Path(output), plots=False)


def test_two_files_of_one_name_keep_both_results():
    for folder, experiment in (("one", SMALL), ("two", OTHER)):
        Path(folder).mkdir()
        write(f"{folder}/study.yaml", experiment)
    cli("run", "one/study.yaml", "--no-plots")
    first, table = bits("results/study.h5"), Path("results/study/markov_final.csv").read_text()
    assert "kept as results/study_earlier.h5" in cli("run", "two/study.yaml", "--no-plots")
    assert bits("results/study_earlier.h5") == first != bits("results/study.h5")
    assert Path("results/study_earlier/markov_final.csv").read_text() == table
    assert "kept" not in cli("run", "two/study.yaml", "--no-plots", "--set", "mu=0.15")
    metasim.run("one/study.yaml")
    assert sorted(path.stem for path in Path("results").glob("*.h5")) == ["study", "study_earlier", "study_earlier2"]


def test_a_result_that_was_edited_or_is_of_release_1_is_kept():
    metasim.run(SMALL, "out.h5")
    with h5py.File("out.h5", "r+") as file:
        file["markov/final"][0, 0] = 7
    assert metasim.load("out.h5")["markov"].final[0, 0] == 7
    metasim.run(OTHER, "out.h5")
    assert metasim.load("out_earlier.h5")["markov"].final[0, 0] == 7
    shutil.copy(ROOT / "tests/fixtures/version_1.h5", "old.h5")
    metasim.run(SMALL, "old.h5")
    assert Path("old_earlier.h5").read_bytes() == (ROOT / "tests/fixtures/version_1.h5").read_bytes()


def test_a_users_files_stay():
    mine = ["data/summary.txt", "data/markov_final.csv", "data/.written", "data.h5.parts/notes.txt"]
    mine += ["data.h5.parts/mine/1.npz", f"data.h5.parts/{'a' * 20}/notes.txt"]
    for name in mine:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        write(name, "mine")
    stale = Path(write(f"data.h5.parts/{'a' * 20}/1.npz", ""))
    assert "summary_metasim.txt" in cli("run", write("a.yaml", SMALL), "-o", "data.h5", "--fresh", "--no-plots")
    write(mine_too := "data/markov_settled.csv", "mine")
    run_and_report(OTHER, "data.h5")
    showing.write_tables(Path("data.h5"), None)
    assert all(Path(name).read_text() == "mine" for name in (*mine, mine_too)) and not stale.exists()
    assert Path("data/summary_metasim.txt").read_text().strip() == summary_of("data.h5")
    assert not list(Path("data").glob("*metasim2*"))


def test_no_picture_of_an_earlier_result_stays():
    run_and_report(SMALL)
    showing.plot(Path("out.h5"), None, ["pdf", "svg"])
    run_and_report(SMALL)
    assert {".pdf", ".svg"} < {path.suffix for path in Path("out").iterdir()}
    run_and_report(OTHER)
    assert {path.suffix for path in Path("out").iterdir()} == {".csv", ".txt", ""}


def test_a_folder_of_release_1_is_taken_over():
    Path("out").mkdir()
    for name in ("summary.txt", "old.csv", "edited.csv"):
        write(f"out/{name}", "old")
    write("out/.written", f"{'0' * 20}\nedited.csv\nold.csv")
    os.utime("out/edited.csv", (time.time() + 9,) * 2)
    run_and_report(SMALL)
    assert sorted(path.name for path in Path("out").glob("[!m]*")) == [".written", "edited.csv", "summary.txt"]


def test_two_variables_never_share_a_table():
    runs = {
        "a": {"engine": "markov", "derived": {"b_c": "1 + 0 * final(R)"}},
        "a_b": {"engine": "markov", "derived": {"c": "2 + 0 * final(R)"}},
    }
    run_and_report({"model": "sirs", "runs": runs})
    assert [Path("out", name).read_text().split() for name in ("a_b_c.csv", "a_b__c.csv")] == [
        ['"b_c"', "1.0"],
        ['"c"', "2.0"],
    ]


@pytest.mark.parametrize("name", ["...yaml", "..yaml"])
def test_no_name_leads_out_of_the_output_folder(name):
    cli("run", write(name, SMALL), "--no-plots")
    assert sorted(path.name for path in Path().iterdir()) == [name, "results"]
    assert len(list(Path("results").glob("*/summary.txt"))) == 1


def test_a_damaged_result_gets_a_message_and_is_run_again():
    metasim.run(SMALL, "out.h5")
    whole, expected = Path("out.h5").read_bytes(), bits("out.h5")
    for number, at in enumerate(np.random.default_rng(1).integers(len(whole) - 50, size=60)):
        path = write(f"{number}.h5", whole[:at] + bytes([whole[at] ^ 16]) + whole[at + 1 :])
        assert "is damaged" in refusal(metasim.load, path)
    assert "is damaged" in cli("show", "0.h5", status=2)
    assert "damaged" in refusal(metasim.load, write("short.h5", whole[: len(whole) // 2]))
    metasim.run(SMALL, "0.h5")
    assert bits("0.h5") == expected and Path("0_earlier.h5").exists()


def test_variables_carry_checksums_of_their_own(monkeypatch):
    """They serve a result that is too large to check whole, and any other reader of HDF5."""
    monkeypatch.setattr(seal, "_MOST_CHECKED", 0)
    metasim.run(
        SMALL | {"sweep": {"beta": span(0, 1, 300)}, "runs": {"markov": {"measure": "trajectory", "steps": 99}}},
        "out.h5",
    )
    with h5py.File("out.h5") as file:
        at = file["markov/trajectory"].id.get_chunk_info(1).byte_offset + 100
    whole = Path("out.h5").read_bytes()
    write("bad.h5", whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
    assert "is damaged" in refusal(metasim.load, "bad.h5")
    assert "is damaged" in refusal(showing.write_tables, Path("bad.h5"), None)


@pytest.mark.parametrize(
    ("network", "place"),
    [
        ({"generator": "erdos_renyi", "nodes": 1e8, "mean_degree": 4}, "network.nodes"),
        ({"generator": "erdos_renyi", "nodes": 1e6, "mean_degree": 2000}, "network.mean_degree"),
        ({"generator": "scale_free", "nodes": 1e6, "exponent": 1.1, "max_degree": 5e5}, "network.max_degree"),
        ({"generator": "square_lattice", "side": 9000}, "network.side"),
        ({"matrix": "big.mtx"}, "big.mtx, line 2"),
        ({"graph": "big.net"}, "big.net, line 1"),
    ],
)
def test_a_network_too_large_for_the_memory_is_refused(network, place, monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (4e9, 4e9))
    write("big.mtx", "%%MatrixMarket matrix coordinate real general\n100000000 100000000 1\n1 2 1\n")
    write("big.net", "*Vertices 100000000\n")
    message = refusal(metasim.run, {"model": "network_sirs", "network": network, "runs": {"markov": {}}})
    assert f"{place}: a network of" in message and "of memory, and this process may use" in message


def test_a_run_too_large_for_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr(resources, "allocated_memory", lambda: 3e8)
    experiment = {
        "model": "contact_tracing",
        "network": {"generator": "square_lattice", "side": 600},
        "runs": {"ode": {}},
    }
    assert "network: the run 'ode' needs about" in refusal(metasim.run, experiment)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_is_heard_while_python_waits_for_compiled_code(number):
    """As in a generator's long sorts and draws. This call would last for hours."""
    code = "import hashlib, metasim.cli; metasim.cli._stop_on_signals(); print(flush=True)\n"
    code += "hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1, 640)"
    with subprocess.Popen([METASIM[0], "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            time.sleep(0.2)
            process.send_signal(number)
            assert process.wait(60) == 128 + number and b"Stopped" in process.stderr.read()
        finally:
            process.kill()


def test_redirected_output_can_be_read_back():
    with open("model.yaml", "wb") as file:
        subprocess.run(
            [*METASIM, "models", "sirs"], stdout=file, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, check=True
        )
    assert "difusión" in Path("model.yaml").read_text(encoding="utf-8")
    assert metasim.run(SMALL | {"model": "model.yaml"})["markov"].final.equals(metasim.run(SMALL)["markov"].final)
