import json
import pickle

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import sbmlstoch as ss

ROTATION = [[0, 0, 1], [1, 0, 0], [0, 1, 0]]


@pytest.mark.parametrize(
    ("name", "stationary"),
    [
        ("forest", [0.12688, 0.19545, 0.08164, 0.29924, 0.29679]),
        ("squirrels", [0.17053, 0.05599, 0.34215, 0.43134]),
        ("frogs", [0.23060, 0.20691, 0.35472, 0.20777]),
    ],
)
def test_examples_settle(name, stationary):
    chain = ss.MarkovChain(name)
    assert chain.stationary == pytest.approx(stationary, abs=5e-6)
    assert chain.distribution(chain.states[1], 10**18) == pytest.approx(chain.stationary, abs=1e-14)
    assert (chain.irreducible, chain.period) == (True, 1)


def test_a_forest_of_red_oak_after_two_steps():
    expected = [0.1246, 0.2070, 0.0770, 0.2782, 0.3132]
    assert ss.MarkovChain("forest").distribution("red oak", 2) == pytest.approx(expected, abs=1e-12)


def test_released_frogs_are_multinomial():
    chain, runs = ss.MarkovChain("frogs"), 20_000
    means = np.array([23.1737, 20.6571, 35.6359, 20.5333])
    assert chain.project({"region 1": 100}, 5).values[5] == pytest.approx(means, abs=5e-5)
    simulation = chain.simulate([100, 0, 0, 0], 5, runs=runs, seed=1)
    assert (simulation.counts.sum(axis=2) == 100).all()
    for state, share in zip(chain.states, means / 100, strict=True):
        law = stats.binom(100, share)
        seen = np.cumsum(np.bincount(simulation[state][:, 5], minlength=101)) / runs
        assert np.abs(seen - law.cdf(range(101))).max() < stats.kstwo.isf(1e-4, runs)
        assert simulation.mean(state)[5] == pytest.approx(law.mean(), abs=4 * law.std() / runs**0.5)
        assert simulation.std(state)[5] == pytest.approx(law.std(), rel=4 / (2 * runs) ** 0.5)


def test_an_unseeded_simulation_can_be_repeated_from_its_record():
    chain = ss.MarkovChain("frogs")
    first = chain.simulate("region 2", 9, runs=50)
    again = chain.simulate("region 2", 9, runs=50, seed=first.settings["seed"])
    assert (first.counts == again.counts).all()


def test_classes_periods_and_stationary_distributions():
    rows = [
        [0, 1, 0, 0, 0],
        [1, 0, 0, 0, 0],
        [0.2, 0.2, 0.1, 0.5, 0],
        [0, 0, 0, 1, 0],
        [0, 0, 1, 0, 0],
    ]
    chain = ss.MarkovChain(rows, list("abcde"))
    assert tuple((c.states, c.closed, c.period) for c in chain.communicating_classes) == (
        (("a", "b"), True, 2),
        (("c",), False, 1),
        (("d",), True, 1),
        (("e",), False, None),
    )
    assert chain.period == 2
    assert chain.stationary_distributions.tolist() == [[0.5, 0.5, 0, 0, 0], [0, 0, 0, 1, 0]]
    assert chain.distribution("e", 1000)[3] == pytest.approx(5 / 9)
    with pytest.raises(ss.Error, match="2 closed classes"):
        _ = chain.stationary


def test_cycles_of_two_and_three_steps_are_aperiodic():
    assert ss.MarkovChain([[0, 1, 0], [0.5, 0, 0.5], [1, 0, 0]]).period == 1


def test_rare_transitions_keep_their_accuracy():
    chain = ss.MarkovChain([[1, 3e-20], [1e-20, 1]], sums="columns")
    assert chain.stationary == pytest.approx([0.75, 0.25], rel=1e-12)


def test_rows_and_columns_are_told_apart():
    forest = ss.MarkovChain("forest")
    by_rows = ss.MarkovChain(forest.matrix.T)
    assert by_rows.matrix == pytest.approx(forest.matrix)
    assert by_rows.settings["sums"] == "rows"


def test_where_both_sum_to_one_the_user_says_if_it_matters():
    assert ss.MarkovChain([[0.3, 0.7], [0.7, 0.3]]).stationary == pytest.approx([0.5, 0.5])
    with pytest.raises(ss.Error, match="sums='rows'"):
        ss.MarkovChain(ROTATION)
    assert ss.MarkovChain(ROTATION, sums="columns").distribution("1", 1).tolist() == [0, 1, 0]
    assert ss.MarkovChain(ROTATION, sums="rows").distribution("1", 1).tolist() == [0, 0, 1]


def test_rounded_entries_are_scaled_with_a_warning():
    with pytest.warns(ss.ModelWarning, match="row 1 sums to 0.999"):
        chain = ss.MarkovChain([[0.333, 0.333, 0.333], [1, 0, 0], [1, 0, 0]])
    assert chain.distribution("1", 1) == pytest.approx([1 / 3] * 3)


@pytest.mark.parametrize(
    ("matrix", "options", "words"),
    [
        ([[0.9, 0.1], [0.3, 0.6]], {"states": ["A", "B"]}, r"row 2 \(state 'B'\) sums to 0.9,"),
        ([[0.9, 0.3], [0.2, 0.7]], {}, "column 1 sums to 1.1,"),
        ([[0.9, 0.1], [0.3, 0.7]], {"sums": "columns"}, "all columns must"),
        ([[90, 10], [30, 70]], {}, "Divide percentages"),
        ([[1.1, -0.1], [0, 1]], {}, "row 1, column 2: -0.1 is negative"),
        ([[1]], {"sums": "row"}, "Did you mean 'rows'"),
        (np.eye(2), {"states": ["A"]}, "needs 2 names"),
        (np.eye(2), {"states": ["A", "A"]}, "used twice"),
        (np.eye(1001), {}, "limit of 1,000"),
        ("forrest", {}, "Did you mean 'forest'"),
        ("birds", {}, "is a LeslieModel"),
    ],
)
def test_bad_matrices_are_refused(matrix, options, words):
    with pytest.raises(ss.Error, match=words):
        ss.MarkovChain(matrix, **options)


def test_the_line_of_a_file_that_is_off_is_named(tmp_path):
    (tmp_path / "weather.csv").write_text("Weather\n\n;dry;wet\ndry;0,9;0,1\nwet;0,3;0,6\n")
    with pytest.raises(ss.Error, match=r"weather\.csv: row 5 \(state 'wet'\)"):
        ss.MarkovChain(tmp_path / "weather.csv")


@pytest.mark.parametrize(
    ("start", "steps", "words"),
    [
        ("region 9", 1, "no state"),
        (np.ones((2, 4)), 1, "4 numbers"),
        ([1, -1, 0, 0], 1, "none negative"),
        ([0.5, 0.5, 0, 0], 1, "whole"),
        ("region 1", -1, "steps"),
        ("region 1", 10**6, "limit"),
    ],
)
def test_bad_starts_are_refused(start, steps, words):
    with pytest.raises(ss.Error, match=words):
        ss.MarkovChain("frogs").simulate(start, steps)


def test_eigenvalues_are_drawn_in_their_discs():
    chain = ss.MarkovChain([[0.9, 0.3], [0.1, 0.7]])
    assert chain.eigenvalues == pytest.approx([1, 0.6])
    panel = chain.plot().axes[1]
    circles = [(patch.center[0], patch.radius) for patch in panel.patches]
    np.testing.assert_allclose(circles, [(0.7, 0.3), (0.9, 0.1), (0, 1)])
    np.testing.assert_allclose(panel.collections[0].get_offsets(), [(1, 0), (0.6, 0)])


@pytest.mark.parametrize(
    ("make", "column", "array", "last"),
    [
        (lambda chain: chain, "stationary", "share", 0.25),
        (lambda chain: chain.project([0, 10], 1), "$b_", "population", 7),
        (lambda chain: chain.simulate([0, 10], 0, runs=3), "$b_ mean", "mean", 10),
        (lambda _: ss.LeslieModel([[1, 4], [0.5, 0]]).harvest("2"), "stable ages", "share", 0),
    ],
)
def test_every_result_prints_plots_and_exports(make, column, array, last, tmp_path):
    result = make(ss.MarkovChain([[0.9, 0.3], [0.1, 0.7]], ["step", "$b_"]))
    result = pickle.loads(pickle.dumps(result))
    assert result.to_dataframe()[column].iloc[-1] == pytest.approx(last)
    result.to_xarray().to_netcdf(tmp_path / "result.nc", engine="h5netcdf")
    assert xr.load_dataset(tmp_path / "result.nc")[array].values[-1, -1] == pytest.approx(last)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["settings"] == result.settings
    assert result.states[1] in repr(result)
    result.plot().draw_without_rendering()
