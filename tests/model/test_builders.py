import itertools
import math

import numpy as np
import pytest

import sbmlstoch as ss


def test_text_and_matrices_build_the_same_model():
    from_text = ss.mass_action(
        """S + E <-> C; 0.002, 6e-5  # binding
           C -> E + P; 0.08""",
        {"S": 500, "E": 50},
    )
    from_matrices = ss.mass_action(
        substrates=np.array([[1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 1, 0]]),
        products=[[0, 0, 1, 0], [1, 1, 0, 0], [0, 1, 0, 1]],
        rate_constants=[0.002, 6e-5, 0.08],
        species=["S", "E", "C", "P"],
        initial=[500, 50, 0, 0],
    )
    assert from_text == from_matrices
    assert [r.law for r in from_text.reactions] == [r.law for r in ss.load("enzyme").reactions]


@pytest.mark.parametrize(("convention", "rate"), [("falling_factorial", 6), ("binomial", 3)])
@pytest.mark.parametrize("reaction", ["2 A -> D", "A + A -> D", "2A => D", "2*A → D"])
def test_three_molecules_pair_at_the_rate_of_their_convention(reaction, convention, rate):
    model = ss.mass_action([reaction], {"A": 3}, rate_constants=[0.1], convention=convention)
    unpaired = ss.solve_cme(model, [0, 1], tol=1e-9).marginal("A")[-1][3]
    assert unpaired == pytest.approx(math.exp(-0.1 * rate), abs=1e-8)
    assert ss.jump_process(model).channels[0].rate_constant is not None


def test_ids_can_be_chosen_and_shared_and_never_clash():
    model = ss.mass_action(["0 -> k1; 3", "out: k1 -> cell; d = 2", "cell -> ; d"], id="chain")
    assert [(r.id, str(r.law)) for r in model.reactions] == [
        ("r1", "k1_2"),
        ("out", "d*k1"),
        ("r3", "d*cell"),
    ]
    assert {p.id: p.value for p in model.parameters} == {"k1_2": 3, "d": 2}
    assert model.compartments[0].id == "cell_2"


def test_a_built_model_exports_like_any_other(tmp_path):
    model = ss.mass_action(["3 A <-> B; 0.1, 1"], {"A": 9}, convention="binomial")
    ss.save(model, tmp_path / "built.xml")
    assert ss.load(tmp_path / "built.xml") == model


MATRICES = {"substrates": [[1, 0]], "products": [[0, 1]], "rate_constants": [1]}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"reactions": ["A B; 1"]}, "one arrow"),
        ({"reactions": ["A -> B"]}, "no value for its rate constant"),
        ({"reactions": ["A -> B; 0,5"]}, "point for decimals"),
        ({"reactions": ["A <-> B; 1"]}, "takes two"),
        ({"reactions": ["A -> B; k*A"]}, "must be a number"),
        ({"reactions": ["A -> B; -1"]}, "not negative"),
        ({"reactions": ["0.5 A -> B; 1"]}, "whole number"),
        ({"reactions": ["0 -> 0; 1"]}, "neither"),
        ({"reactions": ["999999999 A -> B; 1"]}, "more than 100"),
        ({"reactions": ["A -> B; A = 1"]}, "names two things"),
        ({"reactions": ["A -> B; k = 1", "B -> A; k = 2"]}, "both 1 and 2"),
        ({"reactions": ["A -> B; 1"], "rate_constants": [1]}, "either"),
        ({"reactions": ["Prey -> 0; 1"], "initial": {"prey": 1}}, "Did you mean 'Prey'"),
        ({"reactions": ["A -> 0; 1"], "initial": {"A": 0.3}}, "whole number"),
        ({"reactions": ["A -> 0; 1"], "initial": {"A": 10**400}}, "whole number"),
        ({"reactions": ["A -> 0; 1"], "convention": "binomal"}, "'binomial'"),
        ({"reactions": []}, "at least one"),
        ({}, "either reactions"),
        (MATRICES | {"products": [[0], [1]]}, "shape"),
        (MATRICES | {"products": [[0, -1]]}, "whole number"),
        (MATRICES | {"species": ["A"]}, "a column for each species"),
        (MATRICES | {"species": ["A", "A"]}, "names two things"),
        (MATRICES | {"species": ["A", "2B"]}, "not an id"),
        (MATRICES | {"rate_constants": [1, 2]}, "2 values for 1"),
        (MATRICES | {"initial": [1]}, "1 counts for 2"),
    ],
)
def test_faulty_input_is_refused(arguments, words):
    with pytest.raises(ss.Error, match=words):
        ss.mass_action(**arguments)


def test_any_text_gives_a_model_or_an_error():
    valid, built = ["r:", "A", "+", "2", "B", "->", "C", ";", "k", "=", "1"], 0
    words = ["A", "2", "0", "+", "->", "<->", ";", ",", "=", ":", "#", "nan", "²", ""]
    for place, word in itertools.product(range(len(valid)), words):
        parts = [*valid[:place], word, *valid[place + 1 :]]
        try:
            ss.jump_process(ss.mass_action(" ".join(parts)))
        except ss.Error:
            continue
        built += 1
    assert built > len(valid)
