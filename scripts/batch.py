"""Run some of the analyses that a `for_each` stands for."""

from dataclasses import replace
from typing import Any

import pandas as pd

from missel import stages
from missel.api import analyse_each
from missel.options.analysis import Options
from missel.pipeline.run.step import Step
from missel.pipeline.store.codec import save
from missel.pipeline.store.views import load_view
from missel.selection.result import Selection


def main(step: Step) -> None:
    options, frame = Options.parse(step.request["options"]), load_view(step.work, step.hints)
    members = stages.members(frame, options)[slice(*step.request["members"])]
    with step.computing(outermost=True):
        found = analyse_each(frame, options, members)
    save(step.output, [own if isinstance(own, str) else _brief(own) for own in found])


def _brief(result: Selection) -> Selection:
    """Without the tables that the overview does not read, which take long to store and load."""
    empty: Any = dict.fromkeys(("path", "criteria", "trace"), pd.DataFrame())
    absent: Any = dict.fromkeys(("full", "complete_case", "validation", "information"))
    return replace(result, **empty, **absent, _models=())
