"""Choose a model from the path, check it, and compare the assumptions on why cells are missing."""

from functools import cache

from missel import stages
from missel.options.analysis import Options
from missel.pipeline.run.step import Step
from missel.pipeline.store.codec import load, save
from missel.pipeline.store.views import load_view


def main(step: Step) -> None:
    options = Options.parse(step.request["options"])
    screened, fit, path = (load(step.input(rule)) for rule in ("screen", "mle", "select"))
    load_frame = cache(lambda: load_view(step.work, step.hints))
    with step.computing():
        result = stages.tune(load_frame, screened, fit, path, options)
        result = stages.add_sensitivity(load_frame, screened, result, options)
        result = stages.add_diagnostics(load_frame, screened, fit, result, options)
    save(step.output, result)
