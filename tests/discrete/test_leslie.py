import math

import numpy as np
import pytest

import sbmlstoch as ss

COUNTS = [[175, 237, 258, 311], [42, 59, 89, 92], [97, 104, 128, 145]]
YOUNG = [[38, 47, 66, 74], [199, 211, 245, 293]]


@pytest.mark.parametrize(
    ("name", "growth", "doubling", "ages"),
    [
        ("harvest", 1.246487, 3.14596, [0.62129, 0.19937, 0.11196, 0.06737]),
        ("birds", 1.194592, 3.89836, [0.56381, 0.16822, 0.26797]),
    ],
)
def test_examples(name, growth, doubling, ages):
    model = ss.LeslieModel(name)
    assert model.growth_rate == pytest.approx(growth, abs=5e-7)
    # The known doubling times come from the rounded growth rates, and inherit up to 1e-5 of error.
    assert math.log(2) / math.log(round(model.growth_rate, 6)) == pytest.approx(doubling, abs=5e-6)
    assert model.growth_rate**model.doubling_time == pytest.approx(2, rel=1e-12)
    assert model.stable_ages == pytest.approx(ages, abs=5e-6)


def test_the_harvest_that_holds_the_population_steady():
    steady = ss.LeslieModel("harvest").harvest([3, 4])
    assert steady.spared == pytest.approx(0.432517, abs=1e-6)
    assert 0.6 + 0.616 * steady.spared + 0.714 * steady.spared**2 == pytest.approx(1, abs=1e-14)
    assert steady.taken == 1 - steady.spared
    assert steady.stable_ages == pytest.approx([0.64087, 0.25635, 0.07761, 0.02518], abs=5e-6)
    assert steady.project(steady.stable_ages, 100).values[-1] == pytest.approx(steady.stable_ages)
    assert steady.doubling_time == math.inf


def test_the_next_year_of_the_birds():
    following = ss.LeslieModel("birds").project([311, 92, 145], 1).values[1]
    assert following == pytest.approx([365.238, 110.847, 173.932], abs=5e-4)


def test_the_census_gives_the_birds():
    model = ss.LeslieModel.from_census(COUNTS, YOUNG)
    assert model.matrix == pytest.approx(ss.LeslieModel("birds").matrix, rel=1e-5)


@pytest.mark.parametrize("layout", ["by class", "by year", "latest first", "no years", "year last"])
def test_a_census_in_one_file(layout, tmp_path):
    names = ["chicks", "yearlings", "adults", "young from yearlings", "Young from Adults"]
    rows = [["class", 2001, 2002, 2003, 2004]]
    rows += [[name, *row] for name, row in zip(names, COUNTS + YOUNG, strict=True)]
    if layout != "by class":
        header, *years = zip(*rows, strict=True)
        rows = [["year", *header[1:]], *(years[::-1] if layout == "latest first" else years)]
    rows = [row[1:] for row in rows] if layout == "no years" else rows
    rows = [[*row[1:], row[0]] for row in rows] if layout == "year last" else rows
    (tmp_path / "birds.csv").write_text(
        "Birds,Counted in May\n" + "\n".join(",".join(map(str, row)) for row in rows)
    )
    model = ss.LeslieModel.from_census(tmp_path / "birds.csv")
    assert model.states == ("chicks", "yearlings", "adults")
    assert model.matrix == pytest.approx(ss.LeslieModel.from_census(COUNTS, YOUNG).matrix)


def test_a_missing_count_leaves_out_its_ratio():
    model = ss.LeslieModel.from_census([[175, None, 258, 311], *COUNTS[1:]], YOUNG)
    assert model.matrix[1, 0] == pytest.approx((59 / 175 + 92 / 258) / 2)


def test_young_that_count_up_are_no_header():
    model = ss.LeslieModel.from_census([[10] * 4] * 3, [[1, 2, 3, 4], [20] * 4])
    assert model.matrix[0] == pytest.approx([0, 0.25, 2])


def test_young_without_times_follow_the_order_of_the_counts():
    latest_first = {"year": [2004, 2003, 2002, 2001]}
    latest_first |= {name: row[::-1] for name, row in zip("abc", COUNTS, strict=True)}
    model = ss.LeslieModel.from_census(latest_first, [row[::-1] for row in YOUNG])
    assert model.matrix == pytest.approx(ss.LeslieModel.from_census(COUNTS, YOUNG).matrix)


def test_classes_from_the_oldest_down_are_queried():
    with pytest.warns(ss.ModelWarning, match="youngest to the oldest"):
        ss.LeslieModel.from_census({"adults": [9, 9], "chicks": [8, 8], "young of adults": [8, 8]})


def test_a_census_whose_last_class_dies():
    truth = ss.LeslieModel("harvest")
    counts = truth.project([50, 40, 30, 20], 5).values.T
    model = ss.LeslieModel.from_census(counts, truth.matrix[:1].T * counts, last_class_stays=False)
    assert model.matrix == pytest.approx(truth.matrix)


@pytest.mark.parametrize(
    ("counts", "young", "words"),
    [
        (COUNTS, None, "how many young"),
        (COUNTS, [[1, 2, 3]], "4 censuses"),
        ([[5, 0, 5], [3, 3, 3], [1, 1, 1]], [[1, 1, 1]], "class 1 is empty at census 2"),
        ({"year": [2001, 2002, 2005], "a": [9, 9, 9], "b": [3, 3, 3]}, None, "one step apart"),
        ({"year": [1, 2], "a": [9, 9], "b": [3, 3]}, {"year": [2, 3], "b": [9, 9]}, "same times"),
        ({"1": [9, 9], "2": [3, 3]}, None, "classes or censuses"),
    ],
)
def test_a_census_that_does_not_tell_is_refused(counts, young, words):
    with pytest.raises(ss.Error, match=words):
        ss.LeslieModel.from_census(counts, young)


def test_random_models_have_their_largest_eigenvalue_and_its_vector():
    generator = np.random.default_rng(1)
    for _ in range(200):
        size = generator.integers(1, 8)
        matrix = np.diag(generator.random(size)) / 2 + np.diag(generator.random(size - 1), -1) / 2
        matrix[0] = 3 * generator.random(size)
        model = ss.LeslieModel(matrix * (generator.random((size, size)) < 0.7))
        assert model.growth_rate == pytest.approx(abs(model.eigenvalues[0]), abs=1e-9)
        if model.growth_rate:
            ages = model.stable_ages
            assert model.matrix @ ages == pytest.approx(model.growth_rate * ages, abs=1e-9)
            assert ages.sum() == pytest.approx(1)


def test_a_long_life_with_one_brood_cycles():
    matrix = np.eye(200, k=-1) * 0.5
    matrix[0, -1] = 2.0**200
    model = ss.LeslieModel(matrix)
    assert model.doubling_time == pytest.approx(200)
    assert "need not settle" in repr(model)


def test_births_below_round_off_leave_all_in_the_class_that_stays():
    assert ss.LeslieModel([[0, 1e-300], [0.5, 0.5]]).stable_ages == pytest.approx([0, 1])


def test_a_population_without_births_dies_out():
    model = ss.LeslieModel([[0, 0], [0.5, 0]])
    assert (model.growth_rate, model.doubling_time) == (0, math.inf)
    assert model.to_dict()["stable_ages"] == [None, None]


@pytest.mark.parametrize(
    ("matrix", "classes", "words"),
    [
        ("harvest", "4", "still grows by 1.08"),
        ("harvest", [], "at least one"),
        ("harvest", "5", "no state or class '5'"),
        ([[0, 1], [0.5, 0]], "2", "shrinks"),
    ],
)
def test_a_harvest_that_cannot_steady_is_refused(matrix, classes, words):
    with pytest.raises(ss.Error, match=words):
        ss.LeslieModel(matrix).harvest(classes)


def test_a_matrix_of_another_shape_is_refused():
    with pytest.raises(ss.Error, match=r"row 2, column 3.*Transpose"):
        ss.LeslieModel(ss.LeslieModel("harvest").matrix.T)
    with pytest.warns(ss.ModelWarning, match="survival of class '1' is 40"):
        ss.LeslieModel([[0, 2], [40, 0]])


def test_a_projection_past_double_precision_keeps_its_start():
    with pytest.raises(ss.LimitError, match="step 1,024") as caught:
        ss.LeslieModel([[2]]).project([1], 2000)
    assert caught.value.partial["1"][-1] == 2.0**1023


def test_classes_that_are_named_by_their_ages(tmp_path):
    rows = (f"{age},{','.join(map(str, row))}\n" for age, row in enumerate(COUNTS))
    (tmp_path / "birds.csv").write_text("age,2001,2002,2003,2004\n" + "".join(rows))
    model = ss.LeslieModel.from_census(tmp_path / "birds.csv", YOUNG)
    assert model.states == ("0", "1", "2")
    assert model.matrix == pytest.approx(ss.LeslieModel.from_census(COUNTS, YOUNG).matrix)
