"""R's limma on the measured values: `lmFit`, `eBayes`, and Benjamini and Hochberg's q-values."""

import io
import subprocess
from collections.abc import Sequence

import numpy as np
import pandas as pd

from missel.arrays import Floats

SCRIPT = """
table <- read.csv(file("stdin"), colClasses = "character")
outcome <- startsWith(names(table), "outcome")
x <- t(sapply(table[!outcome], as.numeric))
for (y in table[outcome]) {
  design <- model.matrix(~ y)
  fit <- suppressWarnings(limma::eBayes(limma::lmFit(x, design)))
  q <- limma::topTable(fit, 2:ncol(design), Inf, sort.by = "none")$adj.P.Val
  writeLines(paste(ifelse(is.na(q), 1, q), collapse = " "))
}
"""


def q_values(cells: Floats, outcomes: Sequence[pd.Series]) -> Floats:
    """A row for each outcome. It and `cells` have a column for each feature."""
    labels = pd.DataFrame({f"outcome{k}": own.to_numpy() for k, own in enumerate(outcomes)})
    table = pd.concat([pd.DataFrame(np.where(np.isfinite(cells), cells, np.nan)), labels], axis=1)
    command, text = ["Rscript", "-e", SCRIPT.strip()], table.to_csv(index=False)
    done = subprocess.run(command, input=text, capture_output=True, text=True, check=True)
    return np.loadtxt(io.StringIO(done.stdout), ndmin=2)
