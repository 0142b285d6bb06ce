"""`seir` and `covid`: the R0 that they hold, and their names."""

import networkx as nx
import pytest
from outbreaks import CONTACTS, sir, strata
from support import run, write


@pytest.mark.parametrize("model", ["seir", "covid"])
def test_the_built_in_r0_is_that_of_a_naive_population_with_no_measures(model):
    keys = {
        "strata": strata(contacts={"home": CONTACTS.tolist(), "school": CONTACTS.tolist()}, times={"school": "open"})
    }
    scenarios = {"as ever": {}, "closed": {"parameters": {"open": 0}}, "half immune": {"initial": {"R": 0.5}}}
    found = run("threshold", model, parameters={"r0": 3, "open": 1}, scenarios=scenarios, **keys)
    assert found.reproduction_number.values == pytest.approx([3, 1.5, 1.5])
    assert ["reciprocal" in note for note in found.notes.splitlines()] == [True]
    undone = run("threshold", "seir", parameters={"beta": "3 * threshold()", "open": 1}, scenarios=scenarios, **keys)
    assert undone.reproduction_number.values == pytest.approx(3) and "anew in the scenario 'closed'" in undone.notes


def test_a_scenario_that_thins_the_same_peoples_contacts_is_told_that_r0_is_held():
    def notes(nodes):
        scenarios = {"usual": {}, "other": {"network": nx.cycle_graph(nodes)}}
        found = run("markov", "seir", nx.complete_graph(12), mixing={"kind": "contacts"}, scenarios=scenarios, steps=2)
        return found.attrs.get("notes", "")

    assert "anew in the scenario 'other'" in notes(12) and "anew" not in notes(13)


def test_a_scenario_is_told_so_where_the_threshold_has_uncertain_parameters_too():
    def notes(**changed):
        keys = {"parameters": {"infectious": {"uniform": [4, 6]}}, "steps": 2, "realizations": 2}
        return run("ode", "seir", scenarios={"usual": {}, "other": {"parameters": changed}}, **keys).attrs.get(
            "notes", ""
        )

    assert "anew in the scenario 'other'" in notes(mu="2 / infectious") and "anew" not in notes(r0=2)


def test_a_file_of_ones_own_wins_over_a_new_built_in_model():
    write("seir", sir())
    assert run("ode", "seir").compartment.size == 3
