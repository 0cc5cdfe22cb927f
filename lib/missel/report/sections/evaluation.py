"""How a model predicts another cohort."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import isnan, nan

import pandas as pd
from matplotlib.figure import Figure

from missel.messages import Note, plain_notes_of, warnings_of
from missel.prediction.evaluation import LIMITS, Performance
from missel.report.figures import drawing
from missel.report.figures.calibration import calibration_plot
from missel.report.html.blocks import (
    Block,
    Fold,
    Items,
    Picture,
    Record,
    Section,
    Table,
    tabulate,
)
from missel.report.html.layout import render_page
from missel.report.prose.measures import MEASURES
from missel.report.prose.naming import Naming
from missel.report.prose.wording import Numeral, fixed, interval, measured, percent, series

TITLE = "External validation"
_INTERVALS = (
    "The intervals are from a bootstrap of this cohort, with the model held fixed. Where a value "
    "is missing, the prediction uses the other variables, and not the outcome."
)
_SAID = {
    "auc": "the AUC",
    "c_index": "the concordance",
    "r2": "R²",
    "calibration_slope": "the calibration slope",
    "observed_expected": "observed over expected",
}


def _with_limits(row: Record) -> Numeral:
    if row.get("measure") == "mean_error":  # It alone is in the outcome's unit.
        return interval(*(row[key] for key in LIMITS))
    estimate, low, high = (fixed(row[key], 3) for key in LIMITS)
    return estimate if isnan(row["ci_low"]) else Numeral(f"{estimate} ({low} to {high})")


@dataclass(frozen=True)
class Cohort:
    """A performance, with the words for it."""

    found: Performance
    name: str
    words: Naming
    unit: str = ""
    """Of the follow-up time."""
    remark: str = ""
    """On how to read its measures."""

    def by(self, time: float) -> str:
        if isnan(time):
            return ""
        return f" by {measured(time)} {self.unit}" if self.unit else f" by time {measured(time)}"

    def sentence(self) -> str:
        found, rows = self.found, self.words.counted(self.found.n_used)
        events = "" if found.n_events is None else f", with {found.n_events:,} events"
        text = f"The model was applied, unchanged, to the {rows} of {self.name}{events}."
        if lacking := found.n_used - found.n_complete:
            text += f" Of them, {lacking:,} lack a value of a variable in its equation."
        return text

    def verdict(self) -> str:
        """Its discrimination and its calibration, in a sentence."""
        rows = self.found.measures.reset_index().drop_duplicates("measure").to_dict("records")
        said = [
            f"{_SAID[row['measure']]}{self.by(row.get('time', nan))} was {_with_limits(row)}"
            for row in rows
            if row["measure"] in _SAID and not (row["measure"] == "auc" and "time" in row)
        ]
        cohort = f"{self.name} ({self.words.counted(self.found.n_used)})"
        return f"In {cohort}, {series(said)}. The brackets hold 95% confidence intervals."

    def measures(self) -> Table | None:
        table = self.found.measures.reset_index()
        table = table[table["measure"].isin(MEASURES)]

        def show(row: Record) -> dict[str, str]:
            name, meaning = MEASURES[row["measure"]]
            return {
                "Measure": name + self.by(row.get("time", nan)),
                "Estimate (95% CI)": _with_limits(row),
                "How to read it": meaning,
            }

        note = f"{self.sentence()} {_INTERVALS}{self.remark}"
        note += " Measures by a time are weighted to allow for censoring." * ("time" in table)
        return tabulate("external", f"Performance in {self.name}", table, show, note=note)

    def section(self, notes: Sequence[Note] = ()) -> Section:
        """With the `notes` that the page has nowhere else."""
        blocks: list[Block | None] = [
            Items(warnings_of(notes), "Warnings on this cohort", "caution"),
            self.measures(),
            *self._calibration(),
            *self._decisions(),
            Items(plain_notes_of(notes), "Notes", "routine"),
        ]
        return Section(TITLE, blocks)

    def _by_time(self, table: pd.DataFrame) -> Iterator[tuple[str, str, pd.DataFrame]]:
        """What tells a figure's file from the others, its time in words, and its rows."""
        times = table["time"].unique().tolist() if "time" in table else []
        for k, time in enumerate(times):
            yield f"_{k + 1}" * (k > 0), self.by(time), table[table["time"] == time]
        yield from [("", "", table)] * (not times)

    def _calibration(self) -> Iterator[Block]:
        table = self.found.calibration
        risks = self.found.n_events is not None or table["level"].ne("").any()
        for suffix, by, own in self._by_time(table):
            caption = (
                f"The {self.words.rows} of {self.name}, in groups by their predicted "
                f"{'risk' if risks else 'mean'}{by}. Points above the grey line mean that the "
                "model predicts too low. Bars reach two standard errors each way."
            )
            title = f"Calibration in {self.name}"
            yield calibration_plot(f"external_calibration{suffix}", title, caption, own, risks)
        headed = table.drop(columns=["level"] * (not table["level"].ne("").any()))
        headed = headed.rename(columns={"rows": self.words.rows})
        shown = tabulate("external_calibration", f"Calibration in {self.name}", headed)
        yield Fold("The calibration as a table", [shown], printed=False)

    def _decisions(self) -> Iterator[Block | None]:
        if (curve := self.found.decision_curve) is None:
            return
        for suffix, by, own in self._by_time(curve):
            yield self._decision_curve(f"decision_curve{suffix}", by, own)

        def show(row: Record) -> dict[str, str]:
            return {
                "Risk at which to treat": percent(row["threshold"]) + self.by(row.get("time", nan)),
                "Model (95% CI)": _with_limits(row),
                "Treat all": fixed(row["treat_all"], 3),
            }

        shown = curve[curve["threshold"].isin(self.found.measures["threshold"])]
        note = (
            f"True positives for each {self.words.row}, less false positives weighted by the odds "
            "of the threshold. Treating nobody has a net benefit of 0."
        )
        yield tabulate("net_benefit", f"Net benefit in {self.name}", shown, show, note=note)

    def _decision_curve(self, name: str, by: str, curve: pd.DataFrame) -> Picture:
        top = max(curve["ci_high"].max(), curve["treat_all"].max(), 0.01)
        useful = curve["threshold"][curve[["estimate", "treat_all"]].max(axis=1) > top / 50]
        end = min(max(useful, default=0.0) + 0.1, 1.0)

        def draw() -> Figure:
            figure, axes = drawing.canvas(3.2, width=4.6)
            x = curve["threshold"]
            axes.fill_between(
                x, curve["ci_low"], curve["ci_high"], color=drawing.BLUE, alpha=0.15, lw=0
            )
            axes.plot(x, curve["estimate"], color=drawing.BLUE, label="Model")
            axes.plot(x, curve["treat_all"], "--", color=drawing.ORANGE, label="Treat all")
            axes.axhline(0, color=drawing.SOFT, linewidth=0.9, label="Treat none")
            axes.set(xlim=(0, end), ylim=(-top / 8, 1.05 * top))
            axes.set(xlabel="Risk at which to treat", ylabel="Net benefit")
            axes.legend(loc="upper right")
            return figure

        caption = (
            f"The net benefit of treating those whose predicted risk{by} reaches a threshold, with "
            "its 95% interval. The model helps where it lies above both other lines."
        )
        return drawing.picture(name, f"Decision curve in {self.name}", caption, draw)


def render_evaluation(found: Performance, model: str, cohort: str) -> str:
    """A page for a stored model and a file, by their names."""
    section = Cohort(found, cohort, Naming({}, {}, {}, {}, "observations")).section(found.notes)
    return render_page(f"{model} in {cohort}", "External validation by missel", [section])
