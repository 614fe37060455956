import io

import pytest

from sbmlstoch import progress as module
from sbmlstoch.progress import progress


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(module, "monotonic", lambda: now[0])
    return now


def test_long_work_in_a_pipe_says_how_long_it_will_take_but_rarely(clock, capsys):
    with progress("Simulating", 1000, "Try fewer runs.") as advance:
        for clock[0] in range(100):
            advance(clock[0] / 2)
    assert capsys.readouterr().err.splitlines() == [
        "Simulating: 1.0% done; at this pace, 33 min to go. Try fewer runs.",
        "Simulating: 3.0% done; at this pace, 32 min to go.",
    ]


@pytest.mark.parametrize(("pace", "left"), [(1, "35 s"), (0, "13 s")])
def test_time_to_go_follows_the_recent_pace_if_there_is_any(clock, capsys, pace, left):
    with progress("Master equation", 100) as advance:
        for clock[0] in range(21):
            advance(min(4 * clock[0], 60 + pace * max(clock[0] - 15, 0)))
    assert f"at this pace, {left} to go" in capsys.readouterr().err


def test_finished_work_gets_no_advice(clock, capsys):
    with progress("Simulating", 10, "Try fewer runs.") as advance:
        clock[0] = 30
        advance(10)
    assert not capsys.readouterr().err


def test_only_the_outermost_work_is_shown(clock, capsys):
    with progress("Fitting") as outer, progress("Integrating", 1) as inner:
        clock[0] = 30
        inner(0.5)
        outer(7)
    assert capsys.readouterr().err == "Fitting: still at work after 30 s.\n"


def test_terminal_gets_a_bar_once_the_work_is_slow(clock, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    with progress("Simulating", 10) as advance:
        advance(1)
        assert not terminal.getvalue()
        clock[0] = 1
        advance(5)
    assert "50%" in terminal.getvalue()
