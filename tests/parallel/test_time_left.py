"""The time that a job has left, on a clock that the test moves."""

import pytest

from engine.cli import terminal
from engine.parallel.time_left import TimeLeft


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def after_reports(reports):
    clock = Clock()
    time_left = TimeLeft(clock)
    for clock.now, done in reports:
        time_left.record(done)
    return time_left


@pytest.mark.parametrize(("total", "words"), [(11, "5 s"), (42, "30 s"), (190, "3 min"), (9000, "2.5 h")])
def test_a_steady_job_is_timed_exactly_and_told_in_round_figures(total, words):
    time_left = after_reports((second, second / total) for second in range(11))
    assert time_left.seconds() == pytest.approx(total - 10)
    assert time_left.after("Fitting") == f"Fitting, about {words} left"


def test_a_quick_first_step_does_not_flatter_a_slow_second():
    time_left = after_reports([(0, 0), *((second, 0.4 + second / 1000) for second in range(1, 21))])
    assert time_left.seconds() == pytest.approx(580)


@pytest.mark.parametrize("reports", [[], [(0, 0), (4, 0.5)], [(0, 0), (1, 0.5), (60, 0.5)], [(0, 0), (9, 1)]])
def test_nothing_is_said_of_a_job_that_is_waiting_new_stalled_or_done(reports):
    assert after_reports(reports).after("Fitting") == "Fitting"


@pytest.mark.parametrize("is_terminal", [False, True])
def test_the_command_line_shows_it(monkeypatch, capsys, is_terminal):
    clock = Clock()
    monkeypatch.setattr(terminal, "TimeLeft", lambda: TimeLeft(clock))
    monkeypatch.setattr(terminal, "_SECONDS_BETWEEN_LINES", -1)
    monkeypatch.setattr(terminal.sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "120")
    with terminal.progress_bar() as progress:
        progress(0, "Refitting")
        clock.now = 60
        progress(0.25, "Refitting")
    assert "Refitting, about 3 min left" in capsys.readouterr().err
