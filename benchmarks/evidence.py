"""The verdicts' false share, and whether the search finds the best of all subsets."""

import time
from argparse import Namespace
from collections.abc import Iterator
from itertools import count, islice
from typing import Any
from unittest.mock import patch
from zlib import crc32

import numpy as np
import pandas as pd

import missel
from benchmarks import harness
from benchmarks.designs.inference import UNITS, columns, roles, table_of
from benchmarks.designs.subsets import SOURCES, all_subsets, real_case
from benchmarks.harness import Sheet
from missel.selection import search

VERDICTS = """
# Evidence, and the search

## Columns called clear

Default selections on 300 rows and 10 normal columns, with a correlation of 0.5 between neighbours
or of 0.8 between all pairs. Four columns lose about 20% of their cells, more often where the first
column and the outcome are high. Four coefficients are not zero (0.5, 0.25, -0.2 and 0.15, times 2.3
for a logistic outcome and 1.3 for Cox), in places that change from table to table.

`false` is the share of all the columns called clear whose coefficient is zero, and should be at
most 0.05. `rate` is that share's mean over tables, and `power` the share of true columns called
clear. In the CSV file, `untested` counts the tables without tests, and `rivals` the sets of which
"at least one matters".
"""
SEARCH = """
## The best of all subsets

{count} complete subsamples of {sources} real tables, with up to 14 candidates, and a linear,
logistic or Poisson outcome. A separate program fits every subset. Another {skipped} had no maximum
in some subset, and were left out. There is no screening, and `standard_errors: model`, since robust
errors change the criteria. `one move` turns off missel's search of all subsets. The cells count the
tables whose best model was found.
"""
TIME = """
## Time

CPU seconds for a whole selection, with and without the search of all subsets, in turns. The
simulated tables are like the first design above, and 25 candidates is the most that it searches.
"""
SIGNALS = [0.5, 0.25, -0.2, 0.15]
REAL_TABLES = 100
TIMED_TABLES = 20
SEARCHES = {"one move": 0, "all subsets": search.MOST_EXACT}


def generator(flags: Namespace, name: str, number: int) -> np.random.Generator:
    return np.random.default_rng([flags.seed, crc32(name.encode()), number])


def simulated(
    rng: np.random.Generator, family: str, width: int, correlation: str
) -> tuple[pd.DataFrame, set[str]]:
    """A table, and the columns that matter."""
    x = columns(rng, 300, width)
    if correlation == "0.8":
        x = 0.2**0.5 * rng.standard_normal(x.shape) + 0.8**0.5 * rng.standard_normal((len(x), 1))
    true = rng.permutation(width)[: len(SIGNALS)]
    return table_of(rng, family, x, x[:, true] @ SIGNALS, 4, 0.2), {f"x{j}" for j in true}


def verdicts(flags: Namespace, family: str, correlation: str) -> dict[str, Any]:
    rows = []
    for number in range(flags.replicates):
        rng = generator(flags, family + correlation, number)
        table, true = simulated(rng, family, 10, correlation)
        chosen = missel.select_variables(table, progress=False, **roles(family))
        clear, selected = set(chosen.findings.names("clear")), set(chosen.selected)
        rivals = [true.isdisjoint(names) for names in chosen.findings.rivals]
        sets = clear, clear - true, selected, selected - true, rivals
        rows.append([*map(len, sets), sum(rivals), chosen.effects is None])
    clear, false, selected, wrong, rivals, empty, untested = np.array(rows).T
    share = false.sum() / clear.sum()
    error = np.linalg.norm(false - share * clear) / clear.sum()
    return {
        "outcome": family,
        "correlation": correlation,
        "untested": untested.sum(),
        "clear": clear.sum(),
        "false": f"{share:.3f} ({error:.3f})",
        "rate": harness.with_error(pd.Series(false / clear.clip(1))),
        "power": harness.with_error(pd.Series((clear - false) / len(SIGNALS))),
        "false, selected": f"{wrong.sum() / selected.sum():.3f}",
        "rivals": f"{rivals.sum()}, {empty.sum()} false",
    }


def both_ways(table: pd.DataFrame, options: dict[str, Any], turn: int) -> dict[str, Any]:
    """Each search's result and CPU seconds."""
    found = {}
    for name in sorted(SEARCHES, reverse=turn % 2 == 1):
        with patch.object(search, "MOST_EXACT", SEARCHES[name]):
            start = time.process_time()
            chosen = missel.select_variables(table, progress=False, screen="none", **options)
            found[name] = chosen, time.process_time() - start
    return found


def real_runs(flags: Namespace) -> Iterator[dict[str, Any]]:
    for number in count():
        _, family, table = real_case(generator(flags, "real", number), number)
        numeric = [name for name in table.columns.drop("y") if table[name].dtype.kind in "if"]
        options = {"outcome": "y", "family": family, "standard_errors": "model"}
        options["types"] = dict.fromkeys(numeric, "continuous")
        first = missel.select_variables(table, progress=False, screen="none", **options)
        try:
            usable = [name for name in table if name in (*first.evidence.index, "y")]
            scores = all_subsets(table[usable], family, first.gamma)
        except (ArithmeticError, np.linalg.LinAlgError):
            continue
        row: dict[str, Any] = {"drawn": number + 1}
        for name, (chosen, seconds) in both_ways(table, options, number).items():
            row[name, "seconds"] = seconds
            for criterion, own in scores.items():
                held = chosen.path["columns"][chosen.criteria[criterion].idxmin()].split(" + ")
                excess = own[tuple(column in held for column in scores.index.names)] - own.min()
                row[name, criterion] = excess < 1e-6
        yield row


def timing(name: str, runs: list[dict[Any, Any]]) -> dict[str, Any]:
    seconds = {way: np.mean([run[way, "seconds"] for run in runs]) for way in SEARCHES}
    return {"tables": name, **seconds, "ratio": seconds["all subsets"] / seconds["one move"]}


def simulated_timing(flags: Namespace, width: int) -> dict[str, Any]:
    runs = []
    for family in UNITS:
        for number in range(TIMED_TABLES):
            table, _ = simulated(generator(flags, family, number), family, width, "0.5")
            found = both_ways(table, roles(family), number)
            runs.append({(way, "seconds"): seconds for way, (_, seconds) in found.items()})
    return timing(f"{len(runs)} simulated, {width} candidates", runs)


def main() -> None:
    flags = harness.arguments(__doc__, replicates=500)
    false = pd.DataFrame(verdicts(flags, family, own) for own in ("0.5", "0.8") for family in UNITS)
    runs = list(islice(real_runs(flags), REAL_TABLES))
    found = [
        {"search": way} | {c.upper(): sum(r[way, c] for r in runs) for c in ("ebic", "bic", "aic")}
        for way in SEARCHES
    ]
    times = [timing(f"{len(runs)} real", runs), *(simulated_timing(flags, p) for p in (10, 25))]
    skipped = runs[-1]["drawn"] - len(runs)
    harness.publish(
        "evidence",
        flags,
        *(VERDICTS, false[["outcome", "correlation", "false", "rate", "power"]]),
        Sheet("verdicts", "every measure", false),
        SEARCH.format(count=len(runs), sources=len(SOURCES), skipped=skipped),
        *(pd.DataFrame(found), TIME, pd.DataFrame(times)),
    )


if __name__ == "__main__":
    main()
