"""What a report says of the variables taken one at a time."""

from collections.abc import Iterator

from missel.families import family_of
from missel.ranking.result import Ranking
from missel.readers.frames import count_of
from missel.report.prose.naming import naming
from missel.report.prose.outcome import outcome_name
from missel.selection.evidence import RATE
from missel.selection.result import Selection

QUESTION = (
    "The ranking asks of each variable whether it goes with the outcome, whatever the other "
    "candidates do. The selection asks which few are needed together. So variables that carry the "
    "same information all rank high, while one of them is enough for the selection. A high rank "
    "does not show that a variable adds to the others, or is a cause."
)


def adjustment(result: Selection, ranking: Ranking) -> str:
    kept = naming(result).listed(ranking.adjusted_for)
    said = [f"adjusted for {kept}"] * bool(kept)
    if ranking.within_sets:
        timed, matched = family_of(result.family).timed, result.options.get("matched")
        said.insert(0, f"within {'strata' if timed else 'matched sets' if matched else 'groups'}")
    return " and ".join(said) or "without adjustment"


def finding(result: Selection, ranking: Ranking) -> str:
    tested, found = int(ranking.table["p_value"].count()), ranking.found(RATE).index
    if not tested:
        return f"Too few {naming(result).rows} have values to test any variable by itself."
    count = f"{len(found):,}" if len(found) else "none"
    return (
        f"Taken one at a time, {adjustment(result, ranking)}, {count} of "
        f"{count_of(tested, 'variable')} {'are' if len(found) > 1 else 'is'} associated with "
        f"{outcome_name(result)} (q at most {RATE:g})"
        + (f": {naming(result).listed(found, 5)}." if len(found) else ".")
    )


def methods(result: Selection) -> Iterator[str]:
    if (ranking := result._ranking_shown) is None:
        return
    timed = family_of(result.family).timed
    outcome = "the martingale residuals of the outcome" if timed else "the outcome"
    yield (
        f"Separately, each variable was regressed on {outcome}"
        + f", {adjustment(result, ranking)}, where it was observed"
        + ", with sandwich standard errors for the sampling or the groups" * ranking.sandwich
        + ", and ranked by its q-value (Benjamini and Hochberg, 1995)."
    )
    if ranking.prior_df is not None:
        yield "Its variance was moderated toward the other variables' (Smyth, 2004)."
    if ranking.detection is not None:
        yield (
            "Values that were too low to measure entered the likelihood through a probit curve of "
            "detection that the variables shared."
        )
    elif ranking.table["censored"].any():
        yield "Values beyond a limit entered its likelihood as censored."
