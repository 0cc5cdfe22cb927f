"""The papers' figures, our versions of their methods and our default, side by side."""

from collections.abc import Mapping

import pandas as pd

from missel.readers.frames import count_of
from missel.report.figures import drawing
from missel.report.html.blocks import Block, Fold, Picture, Record, Section, Table, Text, tabulate
from missel.report.prose.wording import ABSENT, number
from missel.report.sections.study.figures import ERRORS, dot_chart, measure_name, with_error
from missel.studies.catalogue import DESIGNS, Topic
from missel.studies.comparison import AHEAD, FEWEST, LEVEL, SHORT, UNJUDGED
from missel.studies.study import Study

_VERDICTS = {"verdict": "Our version", "default_verdict": "Default"}
_JUDGED = (SHORT, LEVEL, AHEAD)
_MARKS = {SHORT: "▼ short", AHEAD: "▲ ahead"}
_MOST_LISTED = 12
_HOW = (
    "Each design's tables are analysed by our versions of the paper's methods and by the default, "
    "which is missel with no options. A figure is short of the paper's, or ahead of it, if the two "
    "differ by more than two combined Monte Carlo errors and the paper's rounding. Otherwise it is "
    "level, which with few tables says little. Chance alone marks about one figure in 40 as short. "
    "The default is compared with every method that the paper reports, on every measure."
)
_FEW = (
    "Our tables are taken to vary at least as much as the paper's, and where a paper gives no "
    f"error, its tables to vary as ours do. A verdict needs 2 tables, or {FEWEST} in that case."
)


def headline(figures: pd.DataFrame) -> str:
    designs = count_of(figures["design"].nunique(), "design")
    own, default = (figures.loc[figures[key].isin(_JUDGED), key] for key in _VERDICTS)
    if figures["paper"].isna().all():
        return f"Ran {designs}, for which no figures are published."
    if not figures[list(_VERDICTS)].isin([*_JUDGED, UNJUDGED]).any(axis=None):
        return f"Ran {designs}, whose published figures are of another population."
    if own.empty and default.empty:
        return f"Ran {designs}, on too few tables to compare with the published figures."
    return (
        f"In {designs}, our versions of the papers' methods fall short on {(own == SHORT).sum():,} "
        f"of {len(own):,} published figures, and the default on {(default == SHORT).sum():,} of "
        f"{len(default):,}."
    )


def _by_topic(figures: pd.DataFrame) -> dict[Topic, pd.DataFrame]:
    topics = figures["design"].map(lambda name: DESIGNS[name].topic)
    return {topic: figures[topics == topic] for topic in dict.fromkeys(topics)}


def _leading(topic: Topic, figures: pd.DataFrame) -> pd.DataFrame:
    """One row a design: the topic's method, or the default in a design that has no other."""
    rows = figures[figures["measure"] == topic.measure]
    having = rows.loc[rows["method"] == topic.method, "design"]
    wanted = rows["design"].isin(having).map({True: topic.method, False: "default"})
    return rows[rows["method"] == wanted]


def overview(figures: pd.DataFrame) -> Table | None:
    """The leading figure of each design if they are few, or else the verdicts by topic."""
    topics = _by_topic(figures)
    if figures["design"].nunique() <= _MOST_LISTED:
        leading = pd.concat(_leading(*item) for item in topics.items())
        return _abreast("overview", "One figure of each design", leading)
    rows = []
    for topic, part in topics.items():
        drawn = part["replicates"] + part["failed"]
        tables = " to ".join(dict.fromkeys(f"{count:,}" for count in drawn.agg(["min", "max"])))
        row = {"Study": topic.title, "Designs": part["design"].nunique(), "Tables each": tables}
        for key, title in _VERDICTS.items():
            counts = part[key].value_counts()
            said = [f"{counts[word]} {word}" for word in (*_JUDGED, UNJUDGED) if word in counts]
            row[title] = ", ".join(said) or ABSENT
        rows.append(row)
    return tabulate("overview", "Our figures against the published ones", pd.DataFrame(rows))


def opening(figures: pd.DataFrame) -> list[Block | None]:
    blocks: list[Block | None] = [Text(_HOW), Text(f"{ERRORS} {_FEW}", "aside")]
    own, default = (figures[figures[key] == SHORT] for key in _VERDICTS)
    for name, title, rows in (
        ("short_own", "Where our version of a method falls short", own),
        ("short_default", "Where the default falls short", default),
    ):
        table = _abreast(name, title, rows, marking=False)
        blocks.append(Fold(f"{title} ({len(rows):,})", [table]))
    return blocks


def sections(studies: Mapping[str, Study], figures: pd.DataFrame) -> list[Section]:
    found = []
    for topic, part in _by_topic(figures).items():
        leading = _leading(topic, part)
        title = f"{measure_name(topic.measure)} of {topic.method}"
        blocks: list[Block | None] = [
            Text(topic.remark),
            _chart(topic, title, leading, studies[part["design"].iloc[0]]),
            _abreast(topic.module, title, leading, without=("Method", "Measure")),
        ]
        folds = [_design(studies[name], rows) for name, rows in part.groupby("design", sort=False)]
        found.append(Section(topic.title, [*blocks, Fold("Every method and measure", folds)]))
    return found


def _design(study: Study, rows: pd.DataFrame) -> Table | None:
    """The default has a row of its own only for a measure that no other method has."""
    own = rows["method"] != "default"
    rows = rows[own | ~rows["measure"].isin(rows.loc[own, "measure"])]
    lower = [measure_name(m.name) for m in study.measures if not m.higher_is_better]
    note = f"{study.source}." + (f" Lower is better for: {', '.join(lower)}." if lower else "")
    return _abreast(study.name, study.name, rows, without=("Design",), note=note)


def _chart(topic: Topic, title: str, leading: pd.DataFrame, study: Study) -> Picture:
    own = leading.mask(leading["method"] == "default")
    series = {
        "Paper": (leading["paper"].to_numpy(), leading["paper_error"].to_numpy()),
        "Our version": (own["value"].to_numpy(), own["error"].to_numpy()),
        "Default": (leading["default"].to_numpy(), leading["default_error"].to_numpy()),
    }
    higher = any(m.higher_is_better for m in study.measures if m.name == topic.measure)
    axis = f"{measure_name(topic.measure)} ({'higher' if higher else 'lower'} is better)"
    caption = "Bars reach two Monte Carlo errors either side, where those are known."
    return drawing.picture(
        topic.module, title, caption, lambda: dot_chart(leading["design"].tolist(), series, axis)
    )


def _abreast(
    name: str,
    title: str,
    rows: pd.DataFrame,
    without: tuple[str, ...] = (),
    note: str = "",
    marking: bool = True,
) -> Table | None:
    def show(row: Record) -> dict[str, str]:
        alone = row["method"] == "default"
        cells = {
            "Design": row["design"],
            "Method": ABSENT[:] if alone else row["method"],
            "Measure": measure_name(row["measure"]),
            "Tables": number(row["replicates"]),
            "Paper": with_error(row["paper"], row["paper_error"]),
            "Our version": ABSENT if alone else with_error(row["value"], row["error"]),
            "": _MARKS.get(row["verdict"], row["verdict"]),
            "Default": with_error(row["default"], row["default_error"]),
            " ": _MARKS.get(row["default_verdict"], row["default_verdict"]),
        }
        return {key: text for key, text in cells.items() if key not in without}

    def falls_short(row: Record) -> bool:
        return marking and any(row[key] == SHORT for key in _VERDICTS)

    return tabulate(name, title, rows, show, most=1000, note=note, mark=falls_short)
