import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import model_from
from numpy.testing import assert_allclose

import sbmlstoch as ss


@pytest.mark.parametrize(
    ("text", "values", "eigenvalues"),
    [
        ("A -> B; 3*A - B; A = 4; B = 0", {"A": 1, "B": 3}, [-4]),
        ("A -> B; 3*A - B; A = 4e-21; B = 0", {"A": 1e-21, "B": 3e-21}, [-4]),
        ("A -> B; 1e-12*(A - B); A = 2; B = 0", {"A": 1, "B": 1}, [-2e-12]),
        (
            "compartment U = 1, V = 5; species A in U = 6, B in V = 0; A -> B; A - B",
            {"A": 1, "B": 1},
            [-1.2],
        ),
        ("x' = x - x^3; x = 1e-9", {"x": 1}, [-2]),
        ("x' = x - x^3; x = -5", {"x": -1}, [-2]),
        ("x' = x - x^3; x = 0", {"x": 0}, [1]),
        ("x' = y; y' = 1 - x - y/5; x = 0; y = 0", {"x": 1, "y": 0}, np.roots([1, 0.2, 1])),
        ("x' = 8 - z; 0 = z - x^3; var z; x = 1", {"x": 2, "z": 8}, [-12]),
        ("x' = k - x; x = 1; k = 1; at time > 1000: k = 2", {"x": 2, "k": 2}, [-1]),
        ("x' = k - x; x = 0; k = 1; at x > 0.99999: k = 2", {"x": 2}, [-1]),
        ("x' = piecewise(1, time < 50, 3) - x; x = 0", {"x": 3}, [-1]),
        ("A => B; A; A => C; 3*A; A = 4; B = 0; C = 0", {"A": 0, "B": 1, "C": 3}, [0, -4]),
        ("x = 3; y := 2*x", {"y": 6}, []),
        ("x = 3; y := x*(1 - exp(-time))", {"y": 3}, []),
        ("x' = 1 - x; x = 0; y := piecewise(0, time < 1e6, x)", {"y": 1}, [-1]),
    ],
)
def test_steady_states_and_their_eigenvalues(text, values, eigenvalues):
    rest, scale = ss.steady_state(model_from(text)), max(map(abs, values.values()))
    assert_allclose([rest[id] for id in values], list(values.values()), 1e-7, 1e-12 * scale)
    assert_allclose(rest.eigenvalues, eigenvalues, rtol=1e-6, atol=1e-15)
    assert rest.reached
    assert rest.stable == all(np.real(eigenvalues) < 0)


def test_with_a_fast_reaction():
    model = model_from("A -> B; 3*A - B; B -> C; B - C; A = 7; B = 0; C = 0")
    first, second = model.reactions
    rest = ss.steady_state(replace(model, reactions=(replace(first, fast=True), second)))
    assert_allclose([rest[id] for id in "ABC"], [1, 3, 3])
    assert_allclose(rest.eigenvalues, [-1.75])


def test_an_oscillator_has_a_steady_state_that_it_does_not_reach():
    brusselator = model_from("x' = 1 - 4*x + x^2*y; y' = 3*x - x^2*y; x = 1; y = 1")
    with pytest.warns(ss.ModelWarning, match="does not reach"):
        rest = ss.steady_state(brusselator)
    assert_allclose([rest["x"], rest["y"]], [1, 3])
    assert_allclose(rest.eigenvalues, np.roots([1, -1, 1]))
    assert (rest.stability, rest.reached) == ("unstable", False)


def test_a_rule_that_keeps_moving_with_time_has_no_steady_value():
    with pytest.warns(ss.ModelWarning, match="no steady value for hours"):
        rest = ss.steady_state(model_from("x' = 1 - x; x = 0; hours := time/60"))
    assert_allclose([rest["x"], rest["hours"]], [1, np.nan])


def test_a_centre_is_marginal():
    assert ss.steady_state(ss.load("lotka_volterra")).stability == "marginal"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("=> X; 2; X = 0", "no steady state.* X is"),
        ("x' = exp(-x); x = 0", "no steady state"),
        ("x' = sin(time) - x; x = 0", "keep changing with time"),
        ("x' = -delay(x, 1); x = 1", "delay"),
        ("x' = 2 - x; x = 0; at x > 1: x = 0", "has not come to rest"),
    ],
)
def test_where_there_is_none(text, message):
    with pytest.raises(ss.Error, match=message):
        ss.steady_state(model_from(text))


def test_the_result_prints_and_converts(tmp_path):
    rest = ss.steady_state(ss.load("enzyme"))
    assert rest.to_dataframe()["value"].to_dict() == pytest.approx(
        {"S": 0, "E": 50, "C": 0, "P": 500}
    )
    rest.to_xarray().to_netcdf(tmp_path / "rest.nc", engine="h5netcdf")
    assert json.loads(json.dumps(rest.to_dict()))["stability"] == "stable"
    assert "It is stable" in str(rest)
    assert len(rest.plot().axes) == 2
