"""Reading groups, and the contacts between them."""

import functools
import http.server
import threading

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import DATA, needs_data, network, refusal, write

from metasim.config.fields import validated
from metasim.config.strata import StrataSpec
from metasim.errors import Place
from metasim.networks.strata import load_strata
from metasim.readers import datasets

TOWNS = "id,population,Niños,Old,note\na,100,30,70,x\nb,300,150,150,y\nc,0,0,0,z\n"
COLUMNS = {"young": "Niños", "old": "Old"}
SHARES = {"young": 0.25, "old": 0.75}
CONTACTS = [[8, 3], [2, 5]]


def strata(net=None, people=False, **keys):
    return load_strata("age", validated(StrataSpec, keys, Place()), Place(), net, of_people=people)


def towns(table=TOWNS):
    return network({"edges": write("e.csv", "from,to\na,b\nb,c\n"), "nodes": write("n.csv", table)})


def largest_eigenvalue(found):
    return np.linalg.eigvals(found.contacts.sum(axis=0)).real.max()


def test_columns_give_each_node_its_shares_and_an_empty_one_everybodys():
    found = strata(towns(), groups=COLUMNS)
    assert found.labels.tolist() == ["young", "old"] and found.people.tolist() == [100, 300, 0]
    assert found.shares == pytest.approx(np.array([[0.3, 0.7], [0.5, 0.5], [0.45, 0.55]]))
    assert found.contacts is None and found.settings == ()


def test_columns_may_be_added_be_called_by_numbers_or_hold_shares():
    found = strata(towns("id,0,5,65\na,1,2,7\nb,2,2,4\nc,0,1,0\n"), groups={"young": [0, 5], "old": 65})
    assert found.people.tolist() == [10, 8, 1] and found.shares[:, 0].tolist() == [0.3, 0.5, 1]
    found = strata(towns("id,population,y,o\na,9,0.2,0.8\nb,7,0.5,0.5\nc,0,0,0\n"), groups={"young": "y", "old": "o"})
    assert found.people is None and found.shares[:, 0] == pytest.approx([0.2, 0.5, (9 * 0.2 + 7 * 0.5) / 16])


def test_rounded_shares_add_up_to_one():
    found = strata(groups=dict.fromkeys("abc", 0.333))
    assert found.shares == pytest.approx(np.full((1, 3), 1 / 3), rel=1e-14) and found.people is None


def test_people_take_their_group_from_one_column():
    net = towns("id,band,grade\na,10-14,2\nb,5-9,1\nc,10-14,2\n")
    found = strata(net, True, groups="Band")
    assert found.labels.tolist() == ["5-9", "10-14"] and found.shares.tolist() == [[0, 1], [1, 0], [0, 1]]
    assert strata(net, True, groups="grade").labels.tolist() == ["1", "2"]
    assert strata(net, True, groups=SHARES).shares.tolist() == [[0.25, 0.75]]
    assert "blank for b" in refusal(strata, towns("id,band\na,1\nb,\nc,2\n"), True, groups="band")
    assert "already says who meets whom" in refusal(strata, net, True, groups="band", contacts=CONTACTS)
    assert "no head counts" in refusal(strata, net, True, groups={"a": "grade"})


def test_a_matrix_is_joined_by_label_in_any_form():
    frame = pd.DataFrame(CONTACTS, index=list(SHARES), columns=list(SHARES))
    forms = [
        CONTACTS,
        write("c.csv", ",old,young\nyoung,3,8\nold,5,2\n"),
        {"file": write("d.csv", "age;old;young\nold;5,0;2\nyoung;3;8\n")},
        write("bare.csv", "8,3\n2,5\n"),
        frame.iloc[::-1],
        np.array(CONTACTS),
        sparse.csr_matrix(CONTACTS),
    ]
    found = [strata(groups=SHARES, contacts=form) for form in forms]
    assert all(own.contacts.tolist() == [CONTACTS] and own.digest == found[0].digest for own in found)
    assert "follows the groups' order" in found[3].notes[0]
    assert strata(groups=SHARES, contacts=[[8, 3], [2, 6]]).digest != found[0].digest
    both = strata(groups=SHARES, contacts={"home": "c.csv", "school": [[1, 0], [0, 0]]}, times={"school": "1 - x"})
    assert both.settings == ("home", "school") and both.contacts.tolist() == [CONTACTS, [[1, 0], [0, 0]]]


def test_reciprocal_contacts_keep_their_total():
    plain, mended = (strata(groups=SHARES, contacts=CONTACTS, reciprocal=wanted) for wanted in (False, True))
    assert "9 % from reciprocal" in plain.notes[0]  # |0.75 - 1.5| of 8
    assert mended.contacts[0] == pytest.approx(np.array([[8, 4.5], [1.5, 5]])) and mended.digest != plain.digest
    assert not strata(groups=SHARES, contacts=mended.contacts[0]).notes
    assert strata(groups={"a": 1, "b": 0}, contacts=CONTACTS, reciprocal=True).contacts.tolist() == [CONTACTS]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"groups": {"young": 0.3, "old": 0.6}}, "add up to 0.9"),
        ({"groups": {"young": -0.5, "old": 1.5}}, "negative"),
        ({"groups": {"young": "Niños"}}, "'a' add up to 30, and its population is 100"),
        ({"groups": {"young": 0.3, "old": "Old"}}, "mix shares with columns"),
        ({"groups": {"young": "Niños", "old": "Olds"}}, "did you mean 'old'"),
        ({"groups": {"young": "note"}}, "holds text"),
        ({"groups": "note"}, "not people"),
        ({"groups": COLUMNS, "contacts": [[1, 2]]}, "not 2 × 2"),
        ({"groups": COLUMNS, "contacts": np.eye(3)}, "not 2 × 2"),
        ({"groups": COLUMNS, "contacts": {"home": [[1, -2], [1, 1]]}}, "contacts.home: the contacts of young with old"),
        ({"groups": COLUMNS, "contacts": "c.csv"}, "'old' and 'Old' differ only by letter case"),
        ({"groups": COLUMNS, "contacts": {"file": "c.csv", "shet": 1}}, "did you mean 'sheet'"),
        ({"groups": COLUMNS, "contacts": {"home": CONTACTS}, "times": {"hom": 0}}, "did you mean 'home'"),
        ({"groups": COLUMNS, "times": {"home": 0}}, "there are none"),
        ({"groups": COLUMNS, "from_ages": [0, 5]}, "add `country:`"),
        ({"contacts": CONTACTS}, "groups are not given"),
        ({"country": "Spain", "contacts": CONTACTS}, "keep one"),
        ({"country": "Span"}, "did you mean 'Spain'"),
        ({"country": "Mexico", "source": "mistry_2021"}, "use prem_2021"),
        ({"country": "Spain", "from_ages": [0, 18]}, "starts at 18"),
        ({"country": "Spain", "from_ages": [5, 20]}, "start at 0"),
    ],
)
def test_bad_strata_are_refused(keys, words):
    write("c.csv", ",young,Old\nyoung,1,2\nOld,3,4\n")
    assert words in refusal(strata, towns(), **keys)


def test_the_fix_for_a_matrix_names_no_key_of_a_network():
    for text, fix in [
        (",young,Old\nyoung,1,2\nold,3,4\n", "mend the labels"),
        (",young,old\nyoung,1,\nold,3,4\n", "give a number"),
    ]:
        assert refusal(strata, groups=SHARES, contacts=write("c.csv", text)).endswith(f"Fix: {fix}")


def test_a_blank_head_count_is_refused():
    assert "blank for 'b'" in refusal(strata, towns("id,y,o\na,1,2\nb,,3\nc,1,1\n"), groups={"young": "y", "old": "o"})
    assert "no network" in refusal(strata, groups=COLUMNS)


@needs_data
def test_spains_contacts_have_their_reference_eigenvalues():
    own, three = strata(country="Spain"), strata(country="spain", from_ages=[0, 20, 65])
    assert largest_eigenvalue(own) == pytest.approx(15.1521, abs=5e-5) and len(own.labels) == 16
    assert largest_eigenvalue(three) == pytest.approx(14.4272, abs=5e-5)
    assert three.labels.tolist() == ["0-19", "20-64", "65+"] and three.settings == (
        "home",
        "school",
        "work",
        "community",
    )
    assert "Prem" in three.credit and "modelled" in three.notes[0]
    assert (three.shares @ three.contacts).sum() == pytest.approx((own.shares @ own.contacts).sum())
    years = strata(country="United Kingdom", source="mistry_2021")
    assert years.labels[[0, 1, -1]].tolist() == ["0", "1", "84+"] and "6 % from reciprocal" in years.notes[1]
    assert "19 % from reciprocal" in strata(country="Italy").notes[1]


@needs_data
def test_published_contacts_serve_the_users_own_groups():
    net, ages = network("spain_provinces"), {"country": "Spain", "from_ages": [0, 20, 65]}
    assert (net.size, net.weights.nnz) == (52, 2630) and "doubtful" in net.notes[-1]
    found, plain = strata(net, groups={"young": "Y", "adult": "M", "old": "O"}, **ages), strata(**ages)
    assert np.array_equal(found.people, net.population) and np.array_equal(found.contacts, plain.contacts)
    assert found.shares[0, 0] == 19016 / 323893 and "old is 65+" in found.notes[1]
    backwards = strata(groups={"65+": 0.2, "20-64": 0.6, "0-19": 0.2}, **ages)
    assert np.array_equal(backwards.contacts, plain.contacts[:, ::-1, ::-1])
    assert "there are 2 groups" in refusal(strata, groups=SHARES, **ages)


@needs_data
def test_only_the_chosen_countrys_files_are_downloaded(monkeypatch, tmp_path):
    (published := tmp_path / "server" / datasets.datasets()["age_contacts"].origin).parent.mkdir(parents=True)
    published.symlink_to(DATA / "age_contacts")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "server")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setattr(datasets, "SERVER", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(datasets, "cache_folder", lambda: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("METASIM_DATA")
        found = strata(country="Spain")
        server.shutdown()
    files = list((tmp_path / "cache").rglob("*.csv"))
    assert len(files) == 5 and all("Spain" in file.parts for file in files)
    assert largest_eigenvalue(found) == pytest.approx(15.1521, abs=5e-5)
