"""R's mice: 20 imputations by its defaults, a logistic regression on each, and Rubin's rules."""

import io
import subprocess

import pandas as pd

SCRIPT = """
suppressMessages(library(mice))
table <- read.csv(file("stdin"))
outcome <- commandArgs(TRUE)[1]
table[] <- lapply(table, function(x) if (length(unique(na.omit(x))) == 2) factor(x) else x)
model <- reformulate(setdiff(names(table), outcome), outcome)
spent <- system.time({
  tables <- complete(mice(table, m = 20, seed = 1, printFlag = FALSE), "all")
  pooled <- summary(pool(lapply(tables, function(t) glm(model, binomial, t))))
})
write.csv(cbind(pooled, cpu_seconds = spent[[1]] + spent[[2]]), row.names = FALSE)
"""


def pooled_logistic(table: pd.DataFrame, outcome: str) -> tuple[pd.DataFrame, float]:
    """The pooled coefficients in the table's order, and the CPU seconds spent inside R."""
    command = ["Rscript", "-e", SCRIPT.strip(), outcome]
    done = subprocess.run(
        command, input=table.to_csv(index=False), capture_output=True, text=True, check=True
    )
    pooled = pd.read_csv(io.StringIO(done.stdout))
    return pooled, float(pooled["cpu_seconds"][0])
