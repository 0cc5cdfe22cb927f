"""R's glasso on mean-filled, standardised columns: a path of 20 strengths, tuned by EBIC."""

import io
import subprocess

import numpy as np
import pandas as pd

from missel.arrays import Floats

# The EBIC is Foygel and Drton's with a weight of 0.25, as in the GEMS paper.
SCRIPT = """
x <- as.matrix(read.csv(file("stdin")))
spent <- system.time({
  x <- scale(x, scale = FALSE)
  x[is.na(x)] <- 0
  n <- nrow(x)
  s <- cor(x)
  best <- Inf
  for (rho in max(abs(s[upper.tri(s)])) * 0.1^seq(0, 1, length.out = 20)) {
    k <- glasso::glasso(s, rho, penalize.diagonal = FALSE)$wi
    k <- (k + t(k)) / 2
    edges <- sum(k[upper.tri(k)] != 0)
    ebic <- n * (sum(s * k) - determinant(k)$modulus[1]) + edges * (log(n) + log(ncol(x)))
    if (ebic < best) { best <- ebic; chosen <- k }
  }
})
cat(spent[[1]] + spent[[2]], chosen / tcrossprod(sqrt(colMeans(x^2))))
"""


def tuned_precision(table: pd.DataFrame) -> tuple[Floats, float]:
    """The chosen precision matrix in the table's units, and the CPU seconds spent inside R."""
    command = ["Rscript", "-e", SCRIPT.strip()]
    done = subprocess.run(
        command, input=table.to_csv(index=False), capture_output=True, text=True, check=True
    )
    numbers = np.loadtxt(io.StringIO(done.stdout))
    return numbers[1:].reshape(table.shape[1], -1), float(numbers[0])
