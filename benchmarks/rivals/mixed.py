"""Mixed models in R, on complete tables: lme4 and mmrm."""

import io
import subprocess

import pandas as pd

READ = 'table <- read.csv(file("stdin"), stringsAsFactors = TRUE)\n'
CALLS = {
    "lmer": """
fit <- lme4::lmer(y ~ {fixed} + {random}, table, REML = FALSE,
  control = lme4::lmerControl("bobyqa"))
write.csv(cbind(coef(summary(fit))[, 1:2], NA))
""",
    "glmer": """
fit <- lme4::glmer(y ~ {fixed} + {random}, table, {family}, lme4::glmerControl("bobyqa"))
write.csv(cbind(coef(summary(fit))[, 1:2], NA))
""",
    "mmrm": """
table$visit <- factor(table$visit)
table$g <- factor(table$g)
library(mmrm)
write.csv(coef(summary(mmrm(y ~ {fixed} + us(visit | g), table, optimizer = "nlminb")))[, 1:3])
""",
}


def fit_in_r(rival: str, table: pd.DataFrame, rscript: str, **parts: str) -> pd.DataFrame:
    """By term: estimate, std_error, and for mmrm df."""
    command = [rscript, "-e", READ + CALLS[rival].format(**parts)]
    text = table.to_csv(index=False)
    said = subprocess.run(command, input=text, capture_output=True, text=True, check=True).stdout
    return pd.read_csv(io.StringIO(said), index_col=0).set_axis(
        ["estimate", "std_error", "df"], axis=1
    )
