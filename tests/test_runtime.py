import io
import threading

import pandas as pd
import pytest

import missel
from missel import runtime
from missel.runtime import announce, reporting, showing_progress, track


class Screen(io.StringIO):
    def __init__(self, live):
        super().__init__()
        self.live, self.shows_step = live, threading.Event()

    def isatty(self):
        return self.live

    def flush(self):
        if "EM 2" in self.getvalue():
            self.shows_step.set()


@pytest.mark.parametrize("live", [True, False])
def test_a_long_call_shows_its_stage_its_outer_loop_and_its_step(monkeypatch, live):
    monkeypatch.setattr(runtime, "QUIET_SECONDS", 0.02)
    monkeypatch.setattr("sys.stderr", screen := Screen(live))
    with showing_progress(True):
        announce("Repeating")
        next(track(range(9), "Bootstrap", 9))
        list(track(range(3), "Searching", 3))
        list(track(range(2), "EM"))
        assert screen.shows_step.wait(30)
    assert "s: Repeating: Bootstrap 1/9: EM 2" in screen.getvalue()
    assert screen.getvalue().endswith(" \r" if live else "\n")


def test_a_short_call_is_silent_and_a_caller_keeps_its_own_reporter(capsys):
    with showing_progress(True):
        announce("Fitting")
    heard = []
    with reporting(lambda *step: heard.append(step)), showing_progress(True):
        list(track("ab", "EM", 2))
    assert heard == [("EM", 0, 2), ("EM", 1, 2)]
    assert not capsys.readouterr().err


def test_progress_can_be_turned_off(monkeypatch, capsys):
    monkeypatch.setattr(runtime, "QUIET_SECONDS", 0.0)
    table = pd.DataFrame({"x": [1.0, 2, 4, 3, 7, 5], "y": [1.1, 2.5, 3.2, 3.9, 6.1, 5.7]})
    missel.fit_mle(table, "y", progress=False)
    assert not capsys.readouterr().err
    with pytest.raises(missel.InputError, match="progress: should be True or False"):
        missel.fit_mle(table, "y", progress="no")
