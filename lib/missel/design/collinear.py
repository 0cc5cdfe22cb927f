"""Duplicate and exactly collinear columns, judged on the rows that observe them all."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import chain

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.design.design import Design
from missel.design.scarcity import doubt_pairs
from missel.messages import InputError, Note, quote_names
from missel.readers.blocks import chunks
from missel.readers.frames import count_of
from missel.runtime import parallel_map
from missel.tables.checks.suspicion import Complaint, merged
from missel.tables.column import Column
from missel.tables.kinds import Reading

MOST_REGRESSORS = 400
"""A design with more regressors is checked for duplicates alone."""
_EXACT = 1e-10
"""The share of a regressor's variance that may be left unexplained: five digits of agreement."""
_NEAR = 1e-5
"""The same for a relation that holds but for rounding, which earns a caution."""
_SPARE_ROWS = 4
_MOST_PARTNERS = 10
REDUNDANT = Complaint(
    "redundant columns",
    "exclude",
    "Such a column was set aside, and the others carry its effect. To use it, exclude one of those "
    "instead. Otherwise {line} ends this warning.",
    "set aside",
)
OVERLAPPING = Complaint(
    "overlapping columns",
    "exclude",
    "Their effects may not be separable. To leave one out, set {line}.",
)


def is_wide(columns: Collection[Column]) -> bool:
    return (
        len(columns) > MOST_REGRESSORS or sum(column.width for column in columns) > MOST_REGRESSORS
    )


def _preference(name: str, count: int, protected: bool) -> tuple[bool, int, int, str]:
    """Lower stays: a kept column, then the most observed, then the shortest and first name."""
    return not protected, -count, len(name), name


def mark_duplicates(reading: Reading, protected: Collection[str]) -> None:
    """The check for a wide table, in one pass: columns that are equal up to units and sign."""
    cells, names = reading.cells, reading.names
    probes = np.random.default_rng(0).normal(size=(cells.shape[1], 3)) / cells.shape[1] ** 0.5
    parts = chunks(*cells.shape)
    with np.errstate(all="ignore"):  # the columns that were set aside are not standardised
        prints = np.concatenate([np.fmax(np.abs(cells[part]), 0.0) @ probes for part in parts])
        keys = (prints * 1e4).round() @ [1.0, 2.0**16, 2.0**32]
    _, terms, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    suspects = [j for j in np.flatnonzero(sizes[terms] > 1).tolist() if j in reading.columns]
    # A few values can be made equal by a change of units, whatever they are.
    censored = (j for j in suspects if j in reading.limits)
    few = {j for j in censored if np.count_nonzero(~np.isnan(cells[j])) <= _SPARE_ROWS}
    suspects = [j for j in suspects if j not in few]
    suspects.sort(key=lambda j: _preference(names[j], 0, names[j] in protected))
    leaders: dict[int, list[int]] = {}
    for j in (j for j in suspects if j not in reading.reasons):
        rivals = leaders.setdefault(int(terms[j]), [])
        twin = next((k for k in rivals[:20] if _are_equal(cells[j], cells[k])), None)
        if twin is None:
            rivals.append(j)
        else:
            reading.reasons[j] = f"a duplicate of {names[twin]!r}"
            evidence = f"column {names[j]!r} is {reading.reasons[j]}"
            reading.remedies[j] = REDUNDANT.about([names[j]], evidence, [names[j]])


def _are_equal(left: Floats, right: Floats) -> bool:
    if (np.isnan(left) != np.isnan(right)).any():
        return False
    return any(np.fmax.reduce(np.abs(left - sign * right)) < 1e-5 for sign in (1, -1))


def set_aside_collinear(design: Design) -> Design:
    """The design without columns that others determine, and with notes on the doubtful ones.

    `build_design` does this for a narrow table. A wide one needs it once it is screened.
    """
    if len(design.columns) < 2 or is_wide(design.columns):
        return design
    search = _Search(design)
    notes: list[Note] = []
    while True:
        relations = search.find_relations()
        relations.sort(key=lambda relation: relation.order, reverse=True)
        before = len(search.dropped)
        for relation in relations:
            if relation.spare is not None and search.dropped.isdisjoint(relation.members):
                search.dropped.add(relation.spare)
                notes.append(search.explain(relation))
        if len(search.dropped) == before:
            break
    said = [set(note.columns) for note in design.notes if note.kind == OVERLAPPING.name]
    doubts = (search.explain(relation) for relation in relations)
    notes += [note for note in doubts if not any(old.issuperset(note.columns) for old in said)]
    if search.dropped:
        kept = np.array([j for j in range(len(design.columns)) if j not in search.dropped])
        design = replace(design.take_columns(kept), n_choices=design.n_choices - before)
    fresh = [note for note in (*merged(notes), *doubt_pairs(design)) if note not in design.notes]
    return design.noting(*fresh) if fresh else design


@dataclass(frozen=True)
class _Relation:
    members: tuple[int, ...]
    """Columns with an exact linear relation, the preferred first."""
    spare: int | None
    """The member to set aside, if one adds nothing to the others."""
    n_rows: int
    order: tuple[int, ...]
    exact: bool = True


class _Search:
    def __init__(self, design: Design) -> None:
        self.design = design
        self.present = ~np.isnan(design.values)
        self.counts = self.present.sum(axis=0)
        self.protected = set(design.required)
        columns = design.columns
        self.owners = np.repeat(np.arange(len(columns)), [column.width for column in columns])
        coded = design.discrete.any()  # Otherwise a long table is spared the copy.
        self.regressors = design.matrix()[:, 1 : 1 + len(self.owners)] if coded else design.values
        ranked = sorted(
            range(len(columns)),
            key=lambda j: _preference(columns[j].name, self.counts[j], j in self.protected),
        )
        self.rank = np.argsort(ranked)
        self.dropped: set[int] = set()

    def regressors_of(self, columns: Sequence[int]) -> Ints:
        starts = self.design.starts - 1
        return np.array([t for j in columns for t in range(starts[j], starts[j + 1])])

    def in_order(self, columns: Collection[int]) -> tuple[int, ...]:
        return tuple(sorted(set(map(int, columns)), key=self.rank.__getitem__))

    def covariance(self, columns: Sequence[int]) -> Floats | None:
        """Of the columns' regressors on the rows that observe them all, if those are enough."""
        rows = np.flatnonzero(self.present[:, columns].all(axis=1))
        regressors = self.regressors_of(columns)
        if len(rows) < len(regressors) + _SPARE_ROWS:
            return None
        cells = self.regressors[np.ix_(rows, regressors)]
        cells -= cells.mean(axis=0)
        return cells.T @ cells / len(rows)

    def find_relations(self) -> list[_Relation]:
        """The complete rows show every relation. If they are too few, small sets are tried."""
        alive = self.in_order(set(range(len(self.counts))) - self.dropped)
        covariance = self.covariance(alive)
        if covariance is not None and np.linalg.eigvalsh(covariance)[0] > _NEAR:
            return []
        sets = set(self.circuits(alive, covariance))
        whole = self.in_order([j for j in alive if self.counts[j] == len(self.present)])
        for suspects in {whole, *self.suspects(alive)} - {(), alive}:
            sets.update(self.circuits(suspects, self.covariance(suspects)))
        return [found for members in sets if (found := self.judge(members)) is not None]

    def circuits(
        self, columns: tuple[int, ...], covariance: Floats | None
    ) -> Iterator[tuple[int, ...]]:
        """The columns behind each regressor that earlier ones determine, exactly or nearly."""
        if covariance is None or np.linalg.eigvalsh(covariance)[0] > _NEAR:
            return
        owners = self.owners[self.regressors_of(columns)]
        for regressors in chain(
            _dependencies(covariance, _EXACT), _dependencies(covariance, _NEAR)
        ):
            members = self.in_order(owners[regressors].tolist())
            yield from [members] if len(members) > 1 else []

    def suspects(self, columns: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
        """Each regressor with the few that pairwise correlations say explain it, if they do
        well."""
        regressors = self.regressors_of(columns)
        owners = self.owners[regressors]
        correlation = _pairwise_correlation(self.regressors, self.present, regressors, self.owners)
        for a, b in np.argwhere(np.triu(np.abs(correlation) > 1 - 1e-8, 1))[: 20 * len(regressors)]:
            yield self.in_order([owners[a], owners[b]])
        partners, unexplained = _forward_regressions(correlation)
        for t in np.flatnonzero(unexplained < 0.2):
            chosen = owners[[t, *partners[t]]]
            n_rows = np.logical_and.accumulate(self.present[:, chosen], axis=1).sum(axis=0)
            n_regressors = np.cumsum([self.design.columns[j].width for j in chosen])
            yield self.in_order(chosen[n_rows >= n_regressors + _SPARE_ROWS].tolist())

    def judge(self, members: tuple[int, ...]) -> _Relation | None:
        """Confirm a relation on all the rows that observe its columns, and pick one to drop."""
        covariance = self.covariance(members)
        if covariance is None:
            return None
        owners = self.owners[self.regressors_of(members)]

        def rank(which: Bools, tolerance: float = _EXACT) -> int:
            return int((np.linalg.eigvalsh(covariance[which][:, which]) > 10 * tolerance).sum())

        rows = self.present[:, members].all(axis=1)
        n_rows, order = int(rows.sum()), tuple(self.rank[list(members)][::-1].tolist())
        whole, own = rank(owners >= 0), {j: rank(owners == j) for j in members}
        if whole == sum(own.values()):
            near = rank(owners >= 0, _NEAR) < sum(rank(owners == j, _NEAR) for j in members)
            return _Relation(members, None, n_rows, order, exact=False) if near else None
        # Rounding can draw a bystander into a relation, and its holes hide the rows that refute it.
        for k in reversed(members if len(members) > 2 else ()):
            if rank(owners != k) == whole - own[k]:
                return self.judge(tuple(j for j in members if j != k))
        for j in reversed(members):
            if own[j] < self.design.columns[j].width or rank(owners != j) < whole:
                continue
            if self.protected.issuperset(members):
                names = quote_names(self.design.columns[k].name for k in members)
                raise InputError(
                    f"Columns {names} are exactly collinear, so no model can hold them all. "
                    "Remove one from 'keep' or 'interactions'."
                )
            # Rare values can agree by chance in a few rows, which says nothing of the other rows.
            unusual = n_rows - np.unique(self.design.values[rows, j], return_counts=True)[1].max()
            if j not in self.protected and (n_rows == self.counts[j] or unusual > whole + 8):
                for k in (k for k in members if k != j and len(members) > 2):
                    if rank((owners != k) & (owners != j)) == rank(owners != k):
                        return self.judge(tuple(other for other in members if other != k))
                return _Relation(members, j, n_rows, order)
        # In a small part of the table, rare levels coincide by chance.
        with_factor = any(self.design.columns[j].width > 1 for j in members)
        few = 4 * n_rows < len(self.present)
        return None if with_factor and few else _Relation(members, None, n_rows, order)

    def explain(self, relation: _Relation) -> Note:
        names = {j: self.design.columns[j].name for j in relation.members}
        if relation.spare is None:
            how = (
                "share a level or a combination of levels"
                if relation.exact
                else "are nearly collinear"
            )
            evidence = f"columns {quote_names(names.values(), 5)} {how}"
            if relation.n_rows < len(self.present):
                evidence += f" in the {relation.n_rows:,} rows that observe them all"
            return OVERLAPPING.about([*names.values()], evidence, [*names.values()][-1:])
        name, own = names.pop(relation.spare), self.design.columns[relation.spare]
        kind = "is exactly collinear with"
        if len(names) == 1:
            finer = self.design.columns[next(iter(names))].width > own.width
            kind = "follows from the finer levels of" if finer else "is a duplicate of"
        evidence = f"column {name!r} {kind} {quote_names(names.values())}"
        if lost := self.counts[relation.spare] - relation.n_rows:
            rows = count_of(int(lost), "row")
            evidence += f" (its values go unused in {rows} where missing values hide that)"
        return REDUNDANT.about([name], evidence, [name])


def _dependencies(covariance: Floats, tolerance: float) -> Iterator[list[int]]:
    """Sweep the regressors in order, and yield each that is left no variance, with its causes."""
    swept, basis = covariance.copy(), []
    for t in range(len(swept)):
        if swept[t, t] > 10 * tolerance:
            row = swept[t] / swept[t, t]
            swept -= np.outer(swept[:, t], row)
            swept[t] = row
            basis.append(t)
        else:
            yield [t, *(s for s in basis if swept[s, t] ** 2 > 10 * tolerance)]


def _pairwise_correlation(
    matrix: Floats, present: Bools, regressors: Ints, columns: Ints
) -> Floats:
    """Each pair of these regressors on the rows that observe both. `columns` has the column behind
    each of the matrix's."""

    def moments(rows: slice) -> Floats:
        known = present[rows][:, columns]
        cells, seen = np.where(known, matrix[rows], 0.0), known.astype(float)
        return np.array([seen.T @ seen, cells.T @ seen, (cells**2).T @ seen, cells.T @ cells])

    totals = reduce(np.add, parallel_map(moments, chunks(len(matrix), len(columns), 2**18)))
    counts, sums, squares, products = totals[:, regressors[:, None], regressors]
    counts = np.maximum(counts, 1)
    means = sums / counts
    variances = squares / counts - means**2
    usable = (np.minimum(variances, variances.T) > _EXACT) & (counts >= 2 + _SPARE_ROWS)
    covariance = products / counts - means * means.T
    return np.where(usable, covariance / np.sqrt(np.where(usable, variances * variances.T, 1)), 0)


def _forward_regressions(correlation: Floats) -> tuple[Ints, Floats]:
    """For every regressor at once: its partners in order of entry, and the variance they leave."""
    m = len(correlation)
    every, n_steps = np.arange(m), min(_MOST_PARTNERS, m - 1)
    residual, variance = correlation.copy(), 1 - np.eye(m)
    factors, partners = np.zeros((m, n_steps, m)), np.empty((m, n_steps), np.int64)
    unexplained = np.ones(m)
    for step in range(n_steps):
        gains = residual**2 / np.maximum(variance, 0.01) * (variance > 0.01)
        best = partners[:, step] = gains.argmax(axis=1)
        pivot = np.where(gains[every, best] > 0, variance[every, best], np.inf) ** 0.5
        known = (factors[every, None, :step, best] @ factors[:, :step])[:, 0]
        factor = factors[:, step] = (correlation[best] - known) / pivot[:, None]
        residual -= factor * (residual[every, best] / pivot)[:, None]
        variance -= factor**2
        unexplained -= gains[every, best]
    return partners, unexplained
