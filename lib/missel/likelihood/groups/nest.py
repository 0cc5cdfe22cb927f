"""How the completions of rows lie within those of their groups."""

from functools import cached_property

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.likelihood.estep.exact import Chunk
from missel.likelihood.groups.levels import Level, shared_products
from missel.likelihood.groups.normal import Loadings
from missel.solvers.linear import adding


def runs(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """The numbers in each run, and the run that each belongs to."""
    owners = np.arange(len(counts)).repeat(counts)
    return np.arange(len(owners)) + (starts - counts.cumsum() + counts)[owners], owners


def _blind(chunk: Chunk) -> Chunk:
    responses = chunk.responses.copy()
    responses[0] = np.nan
    return chunk.reweighted(responses=responses)


class Nest:
    """A *case* is a completion of a group's own holes. A *member* is a row with an outcome under
    one case of its group, and a *pair* is a member with one of the row's completions."""

    def __init__(self, design: Design, rows: Level, top: Level, restricted: bool = False) -> None:
        """A `restricted` likelihood is REML's."""
        assert design.grouping is not None
        self.design, self.rows, self.top, self.restricted = design, rows, top, restricted
        self.grouping = grouping = design.grouping
        self.constant = grouping.structure.constant
        self.blind = [[_blind(chunk) for chunk in level.chunks] for level in (rows, top)]
        self.y = np.concatenate([chunk.responses[0] for chunk in rows.chunks])
        self.row_of, self.group_of_case = (
            np.concatenate([chunk.rows[chunk.owners] for chunk in level.chunks])
            for level in (rows, top)
        )
        _, first, counts = np.unique(self.row_of, return_index=True, return_counts=True)
        seen = np.flatnonzero(~np.isnan(self.y[first]))
        seen = seen[np.argsort(grouping.codes[seen], kind="stable")]
        sizes = np.bincount(grouping.codes[seen], minlength=grouping.count)
        starts, cases = sizes.cumsum() - sizes, self.group_of_case
        members, self.member_case = runs(starts[cases], sizes[cases])
        self.member_row, self.member_y = seen[members], self.y[first[seen[members]]]
        counts = counts[self.member_row]
        self.pair_completion, self.pair_member = runs(first[self.member_row], counts)
        self.pair_case = self.member_case[self.pair_member]
        # Where each case's members begin, and each member's pairs, with the ends.
        self.first = np.append(0, sizes[cases].cumsum()), np.append(0, counts.cumsum())
        self.by_member = adding(self.pair_member, len(members))
        self.by_case = adding(self.member_case, len(cases))
        self.by_group = adding(cases, grouping.count)
        self.by_completion = adding(self.pair_completion, len(self.y))
        self.has_mixtures = len(self.pair_member) > len(members)
        self.members = Loadings(grouping.regressors[self.member_row], self.member_case, len(cases))
        self.every_row = Loadings(grouping.regressors, grouping.codes, grouping.count)
        self.shared = shared_products(design)
        self.shared_regressors = design.regressors_of(np.array([*self.shared], np.int64))[1:]

    @property
    def is_normal(self) -> bool:
        """Whether a case's outcomes are jointly normal."""
        return self.design.distribution.least_squares and not self.has_mixtures

    @property
    def propagates(self) -> bool:
        """Whether the effects are integrated by propagation, and not by quadrature."""
        several = not self.grouping.structure.is_intercept
        return self.is_normal or (self.design.distribution.least_squares and several)

    @cached_property
    def in_outer(self) -> Loadings:
        """The groups, as the rows of the outer ones."""
        outer, leaders = self.grouping.units, self.grouping.leaders
        return Loadings(np.ones((len(leaders), 1)), outer.codes[leaders], outer.count)

    @cached_property
    def matrix(self) -> Floats:
        return self.design.matrix()

    @cached_property
    def case_regressors(self) -> Floats:
        """The groups' level's, by case."""
        return np.vstack([chunk.regressors for chunk in self.top.chunks])

    def products(self, rows: Ints, above: Floats) -> Floats:
        """The `shared` products for these rows, each with these regressors of the groups' level."""
        design, found = self.design, [np.zeros((len(rows), 0))]
        spans = {j: self.top.design.span(k) for k, j in enumerate(self.top.columns.tolist())}
        for g, term in design.derived_in(self.shared).items():
            parents = (
                above[:, spans[j]] if j in self.shared[g] else self.matrix[rows, design.span(j)]
                for j in term.parents
            )
            found.append(term.evaluate(*parents))
        return np.hstack(found)

    @cached_property
    def member_products(self) -> Floats:
        if not self.shared:
            return np.zeros((len(self.member_row), 0))
        return self.products(self.member_row, self.case_regressors[self.member_case])
