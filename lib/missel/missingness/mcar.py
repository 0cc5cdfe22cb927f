"""Whether cells look missing completely at random: Little's test (JASA 1988), and what predicts
each column's holes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats, Ints
from missel.messages import quote_names
from missel.tables.column import Column

MOST_COLUMNS = 30
MOST_PATTERNS = 1000
MOST_EXPLAINED = 100
FEWEST_EXPECTED = 3
"""With fewer cases expected in a cell, a chi-squared tail is not to be trusted."""
CLUSTERED = 0.01
"""The p-value below which holes are taken to come by the group."""


@dataclass(frozen=True)
class LittlesTest:
    remark: str
    statistic: float | None = None
    df: int | None = None
    p_value: float | None = None


def number_patterns(missing: Bools) -> tuple[Ints, Ints]:
    """Each row's pattern, numbered by content, and one row of each pattern."""
    words = max(1, -(-missing.shape[1] // 64))
    packed = np.zeros((len(missing), 8 * words), np.uint8)
    packed[:, : -(-missing.shape[1] // 8)] = np.packbits(missing, axis=1)
    keys = packed.view(">u8" if words == 1 else f"V{8 * words}").ravel()
    _, examples, pattern_of_row = np.unique(keys, return_index=True, return_inverse=True)
    return pattern_of_row, examples


def independent_rows(missing: Bools, groups: Mapping[str, Ints]) -> tuple[Ints, str | None]:
    """The rows that the tests may take as independent, and the groups of which they are one each.

    Values may cluster as they like. But a hole that a patient's rows share would count once for
    each. `groups` has each row's code or -1, with the outermost first.
    """
    from scipy.special import fdtrc

    rows, thinned = np.arange(len(missing)), None
    for name, codes in reversed(list(groups.items())):
        codes = np.where(codes[rows] < 0, -1 - rows, codes[rows])
        order = np.random.default_rng(0).permutation(len(rows))
        _, first, owners = np.unique(codes[order], return_index=True, return_inverse=True)
        holes = 1.0 * missing[rows[order]]
        holes, spare = holes[:, holes.std(axis=0) > 0], len(rows) - len(first)
        if not (spare and holes.size and len(first) > 1):
            continue
        holes -= holes.mean(axis=0)
        totals = np.array([np.bincount(owners, own) for own in holes.T])
        between = totals**2 @ (1 / np.bincount(owners))
        within = np.maximum((holes**2).sum(axis=0) - between, 1e-12)
        tails = fdtrc(len(first) - 1, spare, between / (len(first) - 1) / (within / spare))
        if tails.min() * len(tails) < CLUSTERED:
            rows, thinned = np.sort(rows[order[first]]), name
    return rows, thinned


def littles_test(values: Floats, columns: Sequence[Column]) -> LittlesTest:
    """Compare each pattern's means with the normal model's, on continuous and binary columns."""
    from scipy.special import chdtrc

    holes = np.isnan(values).sum(axis=0)
    able = [j for j, c in enumerate(columns) if c.width == 1 and len(values) - holes[j] >= 10]
    able.sort(key=lambda j: (-holes[j], columns[j].name))
    room = min(MOST_COLUMNS, len(values) // 5)
    chosen = able if len(able) <= room else able[: (room + 1) // 2] + able[len(able) - room // 2 :]
    chosen = _independent(values, chosen)
    cells = values[:, chosen]
    cells = cells[~np.isnan(cells).all(axis=1)]
    if len(chosen) < 2:
        return LittlesTest("Little's test needs two numeric variables with ten values each.")
    if not np.isnan(cells).any():
        return LittlesTest("Little's test does not apply: no numeric variable has missing values.")
    scope = f" It uses {len(chosen)} of {len(columns):,} variables." * (len(chosen) < len(columns))
    if len(number_patterns(np.isnan(cells))[1]) > MOST_PATTERNS:
        cells = np.random.default_rng(0).permutation(cells)[:MOST_PATTERNS]
        scope += f" There are so many patterns that it uses {MOST_PATTERNS:,} rows."
    observed = (~np.isnan(cells)).astype(np.float64)
    for a, b in np.argwhere(np.triu(observed.T @ observed == 0))[:1]:
        pair = quote_names(columns[chosen[j]].name for j in (a, b))
        return LittlesTest(f"Little's test cannot be computed: {pair} are never observed together.")
    found = _statistic(cells)
    if found is None:
        return LittlesTest(
            "Little's test cannot be computed: the columns' covariance has no stable estimate, "
            "because some are collinear or too few rows observe them together."
        )
    statistic, df = found
    p_value = float(chdtrc(df, statistic))
    verdict = "evidence" if p_value < 0.05 else "no evidence"
    remark = (
        f"Little's test finds {verdict} against values being missing completely at random "
        f"(chi-squared {statistic:.1f} on {df} df, p = {p_value:.2g}).{scope}"
    )
    return LittlesTest(remark, statistic, df, p_value)


def _independent(values: Floats, columns: list[int]) -> list[int]:
    """Leave out a column that others with the same holes determine, as its source does a recode."""
    kept: dict[bytes, list[int]] = {}
    for j in columns:
        seen = ~np.isnan(values[:, j])
        alike = kept.setdefault(seen.tobytes(), [])
        cells = values[:, [*alike, j]][seen]
        cells = cells - cells.mean(axis=0)
        if abs(np.asarray(np.linalg.qr(cells, mode="r"))[-1, -1]) > 1e-5 * np.linalg.norm(
            cells[:, -1]
        ):
            alike.append(j)
    return [j for j in columns if any(j in alike for alike in kept.values())]


def _statistic(cells: Floats) -> tuple[float, int] | None:
    """Run EM on each pattern's mean and scatter, until the statistic settles."""
    n, p = cells.shape
    pattern_of_row, examples = number_patterns(np.isnan(cells))
    seen, counts = ~np.isnan(cells[examples]), np.bincount(pattern_of_row)
    filled = np.nan_to_num(cells - np.nanmean(cells, axis=0))
    groups = np.split(filled[np.argsort(pattern_of_row, kind="stable")], counts.cumsum()[:-1])
    means = np.array([group.mean(axis=0) for group in groups])
    several = np.flatnonzero(counts > 1)
    deviations = (groups[k] - means[k] for k in several)
    scatters = np.array([d.T @ d for d in deviations]).reshape(-1, p, p)
    both = seen[:, :, None] & seen[:, None, :]
    mean, covariance = np.zeros(p), np.diag(np.nanvar(cells, axis=0))
    previous = np.full(2, np.inf)
    for _ in range(min(2000, 200_000 // len(counts))):
        least = np.linalg.eigvalsh(covariance)[0]
        if least < 1e-9:
            break
        precisions = np.linalg.inv(np.where(both, covariance, np.eye(p))) * both
        scores = np.einsum("kij,kj->ki", precisions, means - mean)
        statistic = float(counts @ (scores * (means - mean)).sum(axis=1))
        state = np.array([np.log1p(statistic), np.log(least)])
        if (np.abs(state - previous) < (1e-6, 1e-4)).all():
            return statistic, int(seen.sum()) - p
        excess = (precisions[several] @ scatters @ precisions[several]).sum(axis=0)
        excess += scores.T @ (counts[:, None] * scores) - np.tensordot(counts, precisions, 1)
        step = covariance @ (counts @ scores) / n
        covariance = covariance + covariance @ excess @ covariance / n - np.outer(step, step)
        mean, covariance, previous = mean + step, (covariance + covariance.T) / 2, state
    return None


def explain_missingness(
    values: Floats, columns: Sequence[Column]
) -> tuple[pd.DataFrame, list[str]]:
    """Up to three columns that predict each column's holes, and a remark if not all were tried.

    Each pair gets the score test of a logistic regression, on the rows that observe the predictor.
    """
    from scipy.special import chdtrc

    present = (~np.isnan(values)).astype(np.float64)
    holes = len(values) - present.sum(axis=0)
    incomplete = sorted(np.flatnonzero(holes).tolist(), key=lambda j: (-holes[j], columns[j].name))
    targets, filled = incomplete[:MOST_EXPLAINED], np.nan_to_num(values)
    absent = 1 - present[:, targets]
    n, lost = present.sum(axis=0), absent.T @ present
    with np.errstate(divide="ignore", invalid="ignore"):
        centred = (filled - filled.sum(axis=0) / n) * present
        variation = lost * (1 - lost / n)
        correlation = absent.T @ centred / np.sqrt(variation * (centred**2).sum(axis=0))
        expected = np.minimum(lost, n - lost)
        for j in (j for j, column in enumerate(columns) if column.discrete):
            levels = (values[:, [j]] == np.arange(len(columns[j].levels))).astype(np.float64)
            sizes = levels.sum(axis=0)
            expected[:, j] *= np.sort(sizes)[-2] / n[j]
            if columns[j].width > 1:
                excess = absent.T @ levels - np.outer(lost[:, j], sizes / n[j])
                correlation[:, j] = np.sqrt(np.nansum(excess**2 / sizes, axis=1) / variation[:, j])
    tried = np.isfinite(correlation) & (expected >= FEWEST_EXPECTED)
    tails = chdtrc([column.width for column in columns], n * correlation**2)
    adjusted = np.where(tried, tails * tried.sum(), 1.0)
    found = [
        (columns[target].name, columns[j].name, correlation[k, j], adjusted[k, j])
        for k, target in enumerate(targets)
        for j in np.argsort(adjusted[k], kind="stable")[:3]
        if adjusted[k, j] < 0.05
    ]
    dtypes = {"column": "str", "predictor": "str", "correlation": float, "p_value": float}
    remark = f"Predictors of missingness are sought for the {len(targets)} most incomplete columns."
    table = pd.DataFrame(found, columns=list(dtypes)).astype(dtypes)
    return table, [remark] if len(targets) < len(incomplete) else []
