"""R's mice: 20 imputations by its defaults, a model fitted to each, and Rubin's rules.

One R process serves many tables. Each answer is cached under a hash of the table and of the R code,
so a benchmark resumes where it stopped, and a second run does not wait for mice. After an upgrade
of mice, delete `CACHE`.
"""

import hashlib
import io
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pandas as pd
import pooch
from scipy import stats

CACHE = Path(pooch.os_cache("missel-benchmarks")) / "mice"
IMPUTE = "mice(table, m = 20, seed = 1, printFlag = FALSE)"
SCRIPT = """
suppressMessages(library(mice))
answer <- function(folder) {
  table <- read.csv(file.path(folder, "table.csv"), na.strings = "", stringsAsFactors = TRUE)
  table[] <- lapply(table, function(x) if (length(unique(na.omit(x))) == 2) factor(x) else x)
  source(file.path(folder, "recipe.R"), local = TRUE)
  spent <- system.time(gcFirst = FALSE, {
    tables <- complete(impute(table), "all")
    fits <- lapply(tables, model)
    values <- do.call(rbind, lapply(fits, estimates))
    within <- Reduce(`+`, lapply(fits, function(fit) diag(as.matrix(vcov(fit))))) / length(fits)
    between <- apply(values, 2, var)
  })
  pooled <- data.frame(
    term = colnames(values), estimate = colMeans(values), within, between, m = length(fits),
    df = c(df.residual(fits[[1]]), 1e9)[1], cpu_seconds = spent[[1]] + spent[[2]]
  )
  write.csv(pooled, file.path(folder, "pooled.csv"), row.names = FALSE)
  write.csv(tables[[1]], file.path(folder, "first.csv"), row.names = FALSE, na = "")
}
requests <- file("stdin", "r")
while (length(folder <- readLines(requests, 1))) {
  capture.output(said <- tryCatch({ answer(folder); "done" }, error = conditionMessage))
  cat(gsub("\\n", " ", said), "\\n", sep = "")
  flush(stdout())
}
"""


@dataclass(frozen=True)
class Recipe:
    """Three R expressions. In `table`, text and columns of two values are factors."""

    model: str
    """Fits a completed `table`, as `glm(y ~ ., binomial, table)`. The fit needs a `vcov`."""
    estimates: str = "coef(fit)"
    """The named estimates of a `fit`, in the order of its `vcov`."""
    impute: str = IMPUTE
    """Imputes the `table` with holes."""

    def code(self) -> str:
        return (
            f"impute <- function(table) {{{self.impute}}}\n"
            f"model <- function(table) {{{self.model}}}\n"
            f"estimates <- function(fit) {{{self.estimates}}}\n"
        )


@dataclass(frozen=True)
class Pooled:
    """What mice made of one table."""

    coefficients: pd.DataFrame
    """Indexed by R's name of the term: estimate, std_error, ci_low, ci_high."""
    first: pd.DataFrame
    """The first completed table."""
    cpu_seconds: float
    """Spent inside R. A cached figure is from another run, and is no use in a ratio."""


class Mice:
    """A context in which R is started for the first table that the cache lacks."""

    def __init__(self, cache: Path = CACHE) -> None:
        self._cache = cache
        self._process: subprocess.Popen[str] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._process is not None:
            self._process.communicate()

    def pool(self, table: pd.DataFrame, recipe: Recipe, afresh: bool = False) -> Pooled:
        """`afresh` runs mice even if the answer is cached, for a timing."""
        text = _text(table)
        entry = self._entry(text, recipe)
        if afresh or not entry.exists():
            self._cache.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=self._cache) as name:
                folder = Path(name)
                (folder / "table.csv").write_text(text)
                (folder / "recipe.R").write_text(recipe.code())
                self._ask(folder)
                parts = [(folder / part).read_text() for part in ("pooled.csv", "first.csv")]
                (folder / "both").write_text("\f".join(parts))
                (folder / "both").replace(entry)  # Whole or absent, if interrupted.
        pooled, first = (pd.read_csv(io.StringIO(part)) for part in entry.read_text().split("\f"))
        first = first.set_axis(table.index)
        return Pooled(_rubin(pooled.set_index("term")), first, float(pooled["cpu_seconds"][0]))

    def _entry(self, text: str, recipe: Recipe) -> Path:
        return self._cache / hashlib.sha256((SCRIPT + recipe.code() + text).encode()).hexdigest()

    def _ask(self, folder: Path) -> None:
        if self._process is None:
            (folder / "serve.R").write_text(SCRIPT)
            command, pipe = ["Rscript", str(folder / "serve.R")], subprocess.PIPE
            self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True)
        print(folder, file=self._process.stdin, flush=True)
        if (said := self._process.stdout.readline().strip()) != "done":
            raise RuntimeError(f"mice failed: {said or 'R has stopped'}")


def _text(table: pd.DataFrame) -> str:
    # Eight digits, so that the hash does not depend on a platform's last bit.
    return table.to_csv(index=False, float_format="%.8g")


def _rubin(pooled: pd.DataFrame) -> pd.DataFrame:
    """With Barnard and Rubin's degrees of freedom, as in mice's `pool`."""
    between = (1 + 1 / pooled["m"]) * pooled["between"]
    variance, df = pooled["within"] + between, pooled["df"]
    share = between / variance
    observed = (df + 1) / (df + 3) * df * (1 - share)
    error = variance**0.5
    half = stats.t.ppf(0.975, 1 / (share**2 / (pooled["m"] - 1) + 1 / observed)) * error
    estimate = pooled["estimate"]
    return estimate.to_frame().assign(
        std_error=error, ci_low=estimate - half, ci_high=estimate + half
    )
