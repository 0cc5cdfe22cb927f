"""Find the path of candidate models."""

import pandas as pd

from missel import stages
from missel.options.analysis import Options
from missel.path import ModelPath
from missel.pipeline.run.step import Step
from missel.pipeline.store.codec import load, save
from missel.pipeline.store.formats import write_parquet


def main(step: Step) -> None:
    options = Options.parse(step.request["options"])
    screened, fit = load(step.input("screen")), load(step.input("mle"))
    with step.computing():
        path = stages.select(screened, fit, options)
    names = screened.design.names if options.task == "regression" else None
    write_parquet(step.folder / "path.parquet", path_table(path, names))
    save(step.output, path)


def path_table(path: ModelPath, names: list[str] | None) -> pd.DataFrame:
    """One row a candidate. `names` are what a regression's supports number."""
    facts = ("source", "strength", "degrees_of_freedom", "converged")
    rows = []
    for number, model in enumerate(path.candidates):
        row = {"candidate": number, "size": len(model.support)}
        row |= {fact: getattr(model, fact) for fact in facts}
        rows.append(row if names is None else row | {"columns": [names[j] for j in model.support]})
    table = pd.DataFrame(rows)
    table.insert(table.columns.get_loc("converged"), "log_likelihood", path.log_likelihoods)
    return table
