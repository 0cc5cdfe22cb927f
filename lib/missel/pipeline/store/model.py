"""`model.json`: what is needed to predict, with the way in which the training table was read."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from missel.messages import InputError
from missel.options.data import FileOptions
from missel.pipeline.store.files import read_json, write_json
from missel.prediction.cohort import sampling_of
from missel.prediction.evaluation import Performance, evaluate
from missel.prediction.intervals import predict_rows
from missel.prediction.predictor import Predictor
from missel.readers.frames import described
from missel.results import Choice
from missel.selection.result import Selection
from missel.tables.logarithms import logarithms_in

MODEL = "model.json"
_COVERED = ".covered.json"
DIALECT = (
    "encoding", "separator", "decimal", "thousands", "header", "column_names", "pad_rows",
    "value_labels",
)  # fmt: skip
"""The options of reading that carry over to a new file of the same kind."""


def save_covered(folder: Path, frame: pd.DataFrame) -> None:
    """Beside a table: the columns that its patterns covered, which new rows could not tell."""
    if covered := described(frame, "covered"):
        write_json(folder / _COVERED, {"reading": covered})


def save_model(
    folder: Path, result: Choice, source: str, reading: Mapping[str, Any], table: Path | None = None
) -> None:
    """`table` is the folder of `save_covered`."""
    if not isinstance(result, Selection):
        return
    if table and (table / _COVERED).exists():
        reading = {**reading, **read_json(table / _COVERED)["reading"]}
    candidates = set(result.screening["column"])
    candidates.update(result.predictor.roles.values() if result.predictor else ())
    candidates.update([rule.sources[0] for rule in logarithms_in(candidates).values()])
    record = {
        "method": result.options["method"],
        "outcome": result.outcome,
        "event": result.event,
        "suffix": _suffix(Path(source)),
        "reading": reading,
        "derived": [name for name in reading.get("derive", ()) if name in candidates],
        "predictor": result.predicting and result.predicting.to_record(),
        "evaluation": {
            "sampling": sampling_of(result.options),
            "horizon": result.options.get("horizon"),
            "seed": result.options["seed"],
        },
    }
    write_json(folder / MODEL, record)


def predict_file(
    folder: Path,
    table: Path,
    given: Mapping[str, Any],
    times: Sequence[float] | None = None,
    risk: bool = False,
    interval: str | None = None,
) -> pd.Series | pd.DataFrame:
    """One prediction for each row of a file. `given` holds options for reading that file."""
    return predict_rows(*_applied_to(_read_model(folder), table, given), times, risk, interval)


def evaluate_file(
    folder: Path,
    table: Path,
    given: Mapping[str, Any],
    times: Sequence[float] | None = None,
    thresholds: Sequence[float] | None = None,
) -> Performance:
    """How the model predicts the rows of a file, which have their outcome."""
    model = _read_model(folder)
    options = model.get("evaluation", {"sampling": {}, "horizon": None, "seed": 1})
    sampling, when = options["sampling"], times or options["horizon"]
    applied = _applied_to(model, table, given, model["outcome"], *sampling.values())
    return evaluate(*applied, sampling, when, thresholds, options["seed"])


def _applied_to(
    model: Mapping[str, Any], table: Path, given: Mapping[str, Any], *further: str
) -> tuple[Predictor, pd.DataFrame]:
    """The model, and the rows as it takes them, with any `further` columns that are derived."""
    from missel.tables.read import read_second, read_table
    from missel.tables.steps import replay_logarithms, replay_table_options

    if model["predictor"] is None:
        raise InputError(
            f"Method {model['method']!r} estimates no intercept, so it cannot predict. "
            "Use the default method for predictions."
        )
    alike = DIALECT if _suffix(table) == model["suffix"] else ()
    dialect = {key: value for key, value in model["reading"].items() if key in alike}
    options = FileOptions.parse(model["reading"])
    own = FileOptions.parse({**dialect, "empty_rows": "keep", **given})
    # New rows have a sheet of their own, if any. The model's is not at hand.
    join = own.join
    if join and options.join and "unmatched" not in join.model_fields_set:
        join = join.model_copy(update={"unmatched": options.join.unmatched})
    options = options.model_copy(update={"join": join})
    rows = read_table(table, own.model_copy(update={"join": None}), lists=options.choices)
    predictor = Predictor.from_record(model["predictor"])
    answers = [column.name for column in predictor.columns if column.listed_in]
    rows = replay_table_options(
        rows, options, [*model["derived"], *further], answers, read_second(options)
    )
    names = [*(column.name for column in predictor.columns), *predictor.roles.values(), *further]
    return predictor, replay_logarithms(rows, names)


def _read_model(folder: Path) -> dict[str, Any]:
    if (folder / MODEL).is_file():
        return read_json(folder / MODEL)
    if (folder / "summary.json").is_file():
        task = read_json(folder / "summary.json")["task"]
        raise InputError(f"{folder} holds the result of task {task!r}. Only a regression predicts.")
    nearby = sorted([*folder.glob(f"*/{MODEL}"), *folder.glob(f"[!.]*/*/{MODEL}")])
    example = nearby[0].parent if nearby else "results/trial/main"
    raise InputError(f"{folder} has no {MODEL}. Name an analysis's folder, such as {example}.")


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix
