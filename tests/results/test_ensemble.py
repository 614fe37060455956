"""The statistics of an ensemble against NumPy and SciPy, from paths and from a summary."""

import json
import pickle

import numpy as np
import pytest
import xarray
from helpers import model_from
from scipy import stats

import sbmlstoch as ss
from sbmlstoch import plotting

TEXT = """species run = 0, count = 1000000, total; r1: => run; 30; r2: run => ; run
    r3: count => run; count/1e5; total := run + count; share := run/7 - time
    third := 1/3 + 0*time"""
TIMES = [0, 0.5, 2]


def simulated(keep, text=TEXT, **arguments):
    arguments = {"runs": 3000, "seed": 1, **arguments}
    return ss.simulate(model_from(text), TIMES, keep=keep, **arguments)


@pytest.fixture(scope="module")
def paths():
    return simulated("paths")


@pytest.fixture(scope="module", params=["paths", "summary"])
def ensemble(request):
    return simulated(request.param)


def test_rules_are_observed(paths):
    assert (paths["total"] == paths["run"] + paths["count"]).all()
    np.testing.assert_allclose(paths["share"], paths["run"] / 7 - TIMES)


def test_moments(ensemble, paths):
    for id in ("run", "count", "share"):
        np.testing.assert_allclose(ensemble.mean(id), paths[id].mean(axis=0), rtol=1e-12)
        np.testing.assert_allclose(ensemble.std(id), paths[id].std(axis=0, ddof=1), rtol=1e-9)
    expected = np.cov(paths["run"][:, 2], paths["count"][:, 2])[0, 1]
    assert ensemble.covariance("run", "count")[2] == pytest.approx(expected, rel=1e-9)
    assert (ensemble.mean("third") == 1 / 3).all()
    assert not ensemble.std("third").any()


def test_confidence_interval(ensemble, paths):
    expected = stats.ttest_1samp(paths["run"][:, 2], 0).confidence_interval(0.9)
    assert np.array(ensemble.confidence_interval("run", 0.9))[:, 2] == pytest.approx(expected)


def test_counts_have_exact_quantiles_and_marginals(ensemble, paths):
    levels = [0, 0.05, 1 / 3, 0.5, 1]
    for id in ("run", "count"):
        expected = np.quantile(paths[id], levels, axis=0, method="inverted_cdf")
        assert (ensemble.quantile(id, levels) == expected).all()
        assert (ensemble.quantile(id, 0.5) == expected[3]).all()
        tallies = np.bincount(paths[id][:, 2].astype(int))
        assert (np.trim_zeros(ensemble.marginal(id)[2], "b") == tallies / 3000).all()


@pytest.mark.parametrize("id", ["share", "wide"])
def test_a_summary_says_how_coarse_its_other_quantiles_are(id):
    text = f"{TEXT}; wide := run^4"
    with pytest.warns(ss.ModelWarning, match="up to") as caught:
        found = simulated("summary", text).quantile(id, [0, 0.1, 0.9, 1])
    width = float(str(caught[0].message).split("up to ")[1].split()[0])
    exact = simulated("paths", text).quantile(id, [0, 0.1, 0.9, 1])
    assert ((exact - 1.01 * width <= found) & (found <= exact)).all()
    assert width < np.ptp(exact) / 400


def test_refusals(ensemble):
    for ask, message in [
        (lambda: ensemble.mean("Run"), "Did you mean 'run'"),
        (lambda: ensemble.marginal("share"), "not a whole count"),
        (lambda: ensemble.quantile("run", 50), "q must be"),
        (lambda: ensemble.confidence_interval("run", 95), "level must be"),
        (lambda: ensemble.passage_times, "no stop condition"),
        (lambda: simulated("summary")["run"], "keep='paths'"),
        (lambda: simulated("summary", f"{TEXT}; wide := run^4").marginal("wide"), "keep='paths'"),
    ]:
        with pytest.raises(ss.Error, match=message):
            ask()


@pytest.mark.parametrize("keep", ["paths", "summary"])
def test_a_value_that_is_not_finite_stays_so(keep):
    ensemble = simulated(keep, f"{TEXT}; inverse := 1/run")
    assert ensemble.mean("inverse")[0] == np.inf
    assert np.isfinite(ensemble.std("inverse")[2])
    assert np.isfinite(ensemble.std("run")).all()


@pytest.mark.parametrize("keep", ["paths", "summary"])
def test_survival_and_frozen_runs(keep):
    stopped = simulated("paths", stop="run >= 15")
    expected = (stopped.passage_times[:, None] > TIMES).mean(axis=0)
    assert 0 < expected[1] < 1
    np.testing.assert_allclose(simulated(keep, stop="run >= 15").survival, expected)
    np.testing.assert_allclose(stopped["share"][:, 2], 15 / 7 - stopped.passage_times)


@pytest.mark.parametrize("keep", ["paths", "summary"])
@pytest.mark.parametrize("runs", [1, 20])
def test_conversions(keep, runs, tmp_path):
    ensemble = simulated(keep, runs=runs, stop="run >= 15")
    mean = ensemble.mean("run")
    ensemble.to_xarray().to_netcdf(tmp_path / "runs.nc", engine="h5netcdf")
    loaded = xarray.load_dataset(tmp_path / "runs.nc")
    assert (loaded["mean"].sel(variable="run") == mean).all()
    assert loaded.attrs["seed"] == 1
    assert len(ensemble.to_dataframe()) == len(TIMES) * (runs if keep == "paths" else 1)
    assert json.loads(json.dumps(ensemble.to_dict(), allow_nan=False))["mean"]["run"] == list(mean)
    assert (pickle.loads(pickle.dumps(ensemble)).mean("run") == mean).all()
    assert max(map(len, repr(ensemble).splitlines())) <= 80


def test_plot(ensemble):
    figure = ensemble.plot("run", "share")
    assert [panel.get_title() for panel in figure.axes] == ["run", "share"]
    assert (figure.axes[0].lines[-1].get_ydata() == ensemble.mean("run")).all()
    assert plotting.png(figure).startswith(b"\x89PNG")
