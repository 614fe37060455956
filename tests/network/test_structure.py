import itertools
import json
import pickle
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from helpers import DATA, model_from

import sbmlstoch as ss

NETWORKS = json.loads((DATA / "networks/networks.json").read_text())


def network(name):
    return ss.analyze(ss.load(DATA / "networks" / f"{name}.xml"))


def built(*reactions, **initial):
    return ss.analyze(ss.mass_action([r if ";" in r else f"{r}; 1" for r in reactions], initial))


def laws_of(structure):
    return {str(law) for law in structure.conservation_laws}


@pytest.mark.parametrize("record", NETWORKS, ids=lambda record: record["name"])
def test_published_networks(record):
    structure = network(record["name"])
    for key in ("complexes", "linkage_classes", "strong_linkage_classes", "terminal_classes"):
        assert len(getattr(structure, key)) == record[key]
    for key in ("rank", "deficiency", "weakly_reversible"):
        assert getattr(structure, key) == record[key]
    laws = structure.conservation_laws
    weights = np.array([[law.coefficients.get(id, 0) for id in structure.species] for law in laws])
    assert len(laws) == len(structure.species) - record["rank"]
    assert not laws or not (weights @ structure.stoichiometric_matrix).any()


# Conservation laws


def test_enzyme_conserves_its_two_moieties():
    structure = ss.analyze(ss.load("enzyme"))
    assert laws_of(structure) == {"E + C = 50", "S + C + P = 500"}
    assert structure.conservative


def test_laws_belong_to_the_listed_species():
    structure = built("S1 -> S2", "S2 + E -> ES", "ES -> E + S1", S1=3, E=2)
    assert laws_of(structure) == {"E + ES = 2", "S1 + S2 + ES = 3"}


def test_laws_add_amounts_across_compartments():
    model = model_from(
        "compartment small = 1, large = 5; species A in small = 2, B in large = 3; A -> B; A - B"
    )
    (law,) = ss.analyze(model).conservation_laws
    assert (law.coefficients, law.total) == ({"A": 1, "B": 1}, 17)


def test_each_kinase_and_phosphatase_of_a_cascade_has_its_law():
    laws = network("mapk").conservation_laws
    assert [len(law.coefficients) for law in laws] == [2, 2, 3, 3, 6, 7, 9]
    assert all(set(law.coefficients.values()) == {1} for law in laws)


def test_a_difference_is_kept_where_no_sum_is():
    structure = built("0 -> A + B", "C -> D", A=1, B=4)
    assert list(map(str, structure.conservation_laws)) == ["C + D = 0", "A - B = -3"]
    assert not structure.conservative


def test_fractional_stoichiometry_is_exact():
    structure = ss.analyze(model_from("A => 0.1 B; A; 0.3 B => 3 A; B; A = 1; B = 2"))
    assert laws_of(structure) == {"A + 10 B = 21"}
    assert list(map(str, structure.complexes)) == ["A", "0.1 B", "0.3 B", "3 A"]


def test_conversion_factors_weigh_the_species():
    model = model_from("A => B; A; A = 1; B = 0; f = 2.5")
    first, second = model.species
    model = replace(model, species=(first, replace(second, conversion_factor="f")))
    assert laws_of(ss.analyze(model)) == {"5 A + 2 B = 5"}


def test_a_negative_stoichiometry_changes_sides():
    model = model_from("r: A => n B; 1; n = -2; A = 1; B = 4")
    structure = ss.analyze(model)
    assert structure.stoichiometric_matrix.toarray().tolist() == [[-1], [-2]]
    assert laws_of(structure) == {"2 A - B = -2"}


@pytest.mark.parametrize(
    ("event", "broken"),
    [
        ("at time > 1: A = 10", True),
        ("at time > 1: A = A - 1, B = B + 1", False),
        ("at time > 1: A = 0, B = A + B", False),
        ("at time > 1: A = A/2, B = B + A/3", True),
        ("at 2 after time > 1: A = A - 1, B = B + 1", True),
        ("at time > 1: k = 2", False),
    ],
)
def test_events_break_the_laws_whose_sums_they_change(event, broken):
    model = model_from(
        f"compartment c = 3; species A in c = 5, B in c = 0, C in c = 1, D in c = 0; k = 1;"
        f"A => B; k*A; C => D; C; dose: {event}"
    )
    touched, other = ss.analyze(model).conservation_laws
    assert touched.broken_by == (("event dose",) if broken else ())
    assert other.broken_by == ()
    assert ("broken by event dose" in repr(ss.analyze(model))) == broken


def test_a_rule_on_a_stoichiometry_breaks_its_law():
    structure = ss.analyze(model_from("r: A => n B; A; n := 1 + time; A = 1; B = 0"))
    (law,) = structure.conservation_laws
    assert "stoichiometry of r" in law.broken_by[0]
    assert "stoichiometry of r changes" in structure.theorems["deficiency_zero"].statement


def test_boundary_species_and_ruled_species_are_in_no_law():
    structure = ss.analyze(
        model_from("species T, Idle = 4; $X + A => B; X*A; T := A + B; X = 2; A = 1; B = 0")
    )
    assert laws_of(structure) == {"Idle = 4", "A + B = 1"}
    assert list(map(str, structure.complexes)) == ["A", "B"]
    assert structure.notes == (
        "Boundary and constant species are in no complex or law: X.",
        "Species that rules set are in no complex or law: T.",
    )


# Directions


@pytest.mark.parametrize(
    ("reaction", "reversible"),
    [
        ("A -> B; A - 2*B", True),
        ("A -> B; (A - B)/(1 + A + B)", True),
        ("A -> B; 3*A", False),
        ("A -> B; A - k*B; k = 0", False),
        ("A => B; A", False),
    ],
)
def test_directions_come_from_the_law(reaction, reversible):
    structure = ss.analyze(model_from(f"{reaction}; A = 1; B = 1"))
    assert structure.reversible == structure.weakly_reversible == reversible


def test_a_reaction_without_a_law_follows_its_flag():
    model = ss.mass_action(["A -> B; 1"])
    for flag in (False, True):
        reaction = replace(model.reactions[0], law=None, reversible=flag)
        structure = ss.analyze(replace(model, reactions=(reaction,)))
        assert structure.reversible == flag
        assert "no rate law is given" in structure.theorems["deficiency_zero"].statement


def test_a_process_keeps_the_reactions_it_reads_as_reversible():
    model = model_from("A => B; A - B; A = 1; B = 1")
    assert not ss.analyze(model).reversible
    assert ss.analyze(ss.jump_process(model, reversible=True)).reversible


def test_a_cycle_is_only_weakly_reversible():
    structure = built("A -> B", "B -> C", "C -> A")
    assert (structure.reversible, structure.weakly_reversible) == (False, True)


def test_linkage_classes_have_their_own_deficiencies():
    assert sorted(network("deficiency_one_theorem").linkage_deficiencies) == [0, 1, 1]
    assert network("edelstein").linkage_deficiencies == (0, 0)


# Theorems


@pytest.mark.parametrize(
    ("name", "theorem", "applies", "words"),
    [
        ("feinberg", "deficiency_zero", True, "exactly one steady state"),
        ("michaelis_menten", "deficiency_zero", True, "no steady state"),
        ("schlogl", "deficiency_zero", False, "deficiency is 1"),
        ("deficiency_one_theorem", "deficiency_one", True, "exactly one"),
        ("michaelis_menten", "deficiency_one", True, "at most one"),
        ("edelstein", "deficiency_one", False, "add up to 0"),
        ("two_terminal_classes", "deficiency_one", False, "2 terminal classes"),
        ("envz_ompr", "robustness", True, "concentration of Yp"),
        ("futile_cycle", "robustness", False, "no two non-terminal complexes"),
        ("mapk", "robustness", False, "deficiency is 5"),
    ],
)
def test_theorems(name, theorem, applies, words):
    found = network(name).theorems[theorem]
    assert found.applies == applies
    assert words in found.statement


def test_a_linkage_class_of_deficiency_two_is_named():
    statement = built("0 -> A", "A -> 2 A", "2 A -> 3 A").theorems["deficiency_one"].statement
    assert "linkage class of 0 has deficiency 2" in statement


def test_a_robust_species_has_one_steady_value_whatever_the_total():
    model = ss.mass_action(["A + B -> 2 B; 0.5", "B -> A; 2"], {"B": 1})
    assert ss.analyze(model).robust_species == ("A",)
    for start in (10, 50):
        course = ss.solve_ode(model.with_values({"A": start}), [0, 100])
        assert course["A"][-1] == pytest.approx(4)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("odd: A => B; A/(1 + A)", "kinetics of odd are not mass action"),
        ("odd: A => B; A*time", "rate constant of odd changes"),
        ("odd: A => B; k*A; k = 0", "rate of odd is always 0"),
        ("odd: A => B; k*A; k = -1", "rate constant of odd is not a positive"),
        ("A => B; A; odd: at time > 1: A = 3", "set by event odd"),
    ],
)
def test_theorems_name_what_is_not_plain_mass_action(text, words):
    theorem = ss.analyze(model_from(f"{text}; B => A; B; A = 1; B = 1")).theorems["deficiency_zero"]
    assert not theorem.applies
    assert words in theorem.statement


# Output


def test_matrices_keep_catalysts():
    structure = built("2 A + E -> B + E")
    assert structure.species == ("A", "E", "B")
    assert structure.reactant_matrix.toarray().ravel().tolist() == [2, 1, 0]
    assert structure.product_matrix.toarray().ravel().tolist() == [0, 1, 1]
    assert structure.stoichiometric_matrix.toarray().ravel().tolist() == [-2, 0, 1]


def test_graphs_and_their_files():
    structure = ss.analyze(model_from("bind: 2 A -> D; A^2 - D; decay: D => ; D; A = 1; D = 0"))
    graph = structure.complex_graph()
    edges = {("2 A", "D", "bind"), ("D", "2 A", "bind.reverse"), ("D", "0", "decay")}
    assert set(graph.edges) == edges
    assert dict(graph.nodes(data="terminal")) == {"2 A": False, "D": False, "0": True}
    assert set(nx.parse_graphml(structure.to_graphml()).edges(data="reaction")) == edges
    assert '"D" -> "0" [label="decay"];' in structure.to_dot()
    bipartite = nx.parse_graphml(structure.to_graphml("species"))
    assert bipartite.edges["A", "bind"]["stoichiometry"] == 2
    assert [bipartite.nodes[id]["reversible"] for id in ("bind", "decay")] == [True, False]
    assert '"A" -> "bind" [label="2"];' in structure.to_dot("species")
    with pytest.raises(ss.Error, match="Did you mean 'complexes'"):
        structure.to_dot("complex")


@pytest.mark.parametrize("name", ["mapk", "heat_shock", "inflow_outflow"])
def test_labels_in_the_drawing_do_not_overlap(name):
    structure = network(name)
    figure = structure.plot()
    figure.draw_without_rendering()
    texts = figure.axes[0].texts[2:]
    assert {text.get_text() for text in texts} == set(map(str, structure.complexes))
    boxes = [text.get_window_extent() for text in texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_a_drawing_says_what_it_leaves_out():
    figure = built("A -> B", *(f"X{n} -> X{n + 1}" for n in range(100))).plot()
    assert any("1 of 2 linkage classes" in text.get_text() for text in figure.axes[0].texts)


@pytest.mark.parametrize("text", ["x' = -x; x = 1", "A => B; A; A = 1; B = 0"])
def test_every_output_works_with_and_without_reactions(text, tmp_path):
    structure = pickle.loads(pickle.dumps(ss.analyze(model_from(text))))
    size = len(structure.reactions)
    assert (structure.rank, structure.deficiency) == (size, 0)
    assert json.loads(json.dumps(structure.to_dict(), allow_nan=False))["rank"] == size
    assert structure.to_dataframe()["law"].tolist() == ["A + B"] * size
    structure.to_xarray().to_netcdf(tmp_path / "structure.nc", engine="h5netcdf")
    assert xr.load_dataset(tmp_path / "structure.nc")["total"].values.tolist() == [1] * size
    assert structure.theorems["deficiency_zero"].applies == bool(size)
    assert max(map(len, repr(structure).splitlines())) <= 80
    assert len(structure.plot().axes[0].texts) == 2 + 2 * size


def test_a_name_in_place_of_a_model_is_refused():
    with pytest.raises(ss.Error, match="Expected a model"):
        ss.analyze("enzyme")


def test_a_process_keeps_the_reactions_that_it_was_told_are_reversible():
    model = model_from("J: A => B; A - B; A = 5; B = 0")
    assert not ss.analyze(model).reversible
    assert ss.analyze(ss.jump_process(model, reversible=["J"])).reversible


def test_a_model_without_reactions_is_said_to_have_no_network():
    text = repr(ss.analyze(model_from("species x = 1; x' = -x")))
    assert "There is no network" in text
    assert "mass action" not in text
