"""Which regressions make up a design's joint model."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.design.design import Design
from missel.families import binomial, family_for
from missel.likelihood.covariates.auxiliary import Auxiliary, auxiliary_columns, other_rows
from missel.likelihood.covariates.classes import Classes
from missel.likelihood.covariates.curves import Curve
from missel.likelihood.covariates.flexible import Copula
from missel.likelihood.covariates.given import Given
from missel.likelihood.covariates.known_terms import STRAY_HOLES
from missel.likelihood.covariates.layout import RegressorLayout
from missel.likelihood.model import Block, Equation, JointModel
from missel.likelihood.separation import ridge_matrix
from missel.messages import InputError, suggest
from missel.options.analysis import Options

ROUNDING_ROWS = 1e-6
"""The block's ridge when it needs none: enough to keep its covariance invertible."""
CLASS_ROWS = 0.1
"""The same with latent classes, one of which may never observe a column."""
TIED_ROWS, TIED_SHARE = 3.0, 0.015
"""The same, and its most as a share of the rows, where auxiliary columns leave about that share of
some column's variance. A ratio's source does, and makes the information singular."""
FIXED_SHARE = 0.005
"""Where they leave less than this, the ridge is that share of the rows."""


def default_order(design: Design, columns: Iterable[int]) -> list[int]:
    """Discrete columns first, the best observed first, and whatever the table's own order."""
    holes = np.isnan(design.values).sum(axis=0)
    own = design.columns
    return sorted(columns, key=lambda j: (not own[j].discrete, holes[j], own[j].name))


def incomplete_columns(design: Design) -> list[int]:
    return [int(j) for j in np.flatnonzero(np.isnan(design.values).any(axis=0) & design.modelled)]


def chain_order(design: Design, chain: Sequence[str]) -> list[int]:
    """The incomplete columns: those that the user lists in that order, and then the rest.

    The list may name columns that a smaller design has lost.
    """
    order = default_order(design, incomplete_columns(design))
    rank = {name: k for k, name in enumerate(chain)}
    return sorted(order, key=lambda j: rank.get(design.columns[j].name, len(chain)))


def zero_model(
    design: Design,
    order: Sequence[int],
    copula: Copula | None = None,
    given: tuple[Given, ...] = (),
    classes: Classes | None = None,
    curves: tuple[Curve, ...] = (),
    terms: Sequence[int] = (),
) -> JointModel:
    """The model of the columns in `order` given all others, with every coefficient at zero. They
    may follow the regressors of some derived `terms` too."""
    others = sorted(set(range(len(design.columns))) - {*order, *design.computed})
    split = max((k + 1 for k, j in enumerate(order) if design.columns[j].discrete), default=0)
    layout = RegressorLayout.of(design).with_dependence(design.columns, classes, curves)
    copula = copula and replace(copula, first_regressor=len(layout.names))
    scored = copula or Copula({}, len(layout.names))
    layout = layout.added("score", (design.columns[j].name for j in scored.margins))
    layout = layout.added("given", (regressor.role for regressor in given))

    def regressors_before(k: int, width: int = 1) -> Ints:
        """A multinomial regression may be cut down by columns, so it takes them as they are."""
        before = [*others, *order[:k]]
        own = (
            scored.standing_for(design, before)
            if width == 1
            else design.regressors_of(np.array(before))
        )
        return np.concatenate(
            [own, np.array(terms, np.int64), layout.find("curve"), layout.find("given")]
        )

    equations = []
    for k, j in enumerate(order[:split]):
        column = design.columns[j]
        predictors = regressors_before(k, column.width)
        equations.append(_equation(j, family_for(column).name, predictors, column.width))
    columns = np.array(order[split:], dtype=np.int64)
    predictors = np.append(regressors_before(split), layout.find("class"))
    responses = design.starts[columns]
    responses[np.isin(columns, list(scored.margins))] = scored.regressors_of(order[split:])
    block = Block(
        columns,
        responses,
        predictors,
        np.zeros((len(predictors), len(columns))),
        np.eye(len(columns)),
        _prior_rows(~np.isnan(design.values)[:, columns], len(columns), len(predictors), classes),
    )
    outcome = _equation(len(design.columns), design.family, layout.find("design"), design.width)
    outcome = replace(outcome, by_regressor=design.width > 1)
    ridge = ridge_matrix(design, len(layout.names))
    return JointModel(
        outcome,
        tuple(equations),
        block,
        layout,
        ridge,
        copula,
        given,
        classes=classes,
        curves=curves,
    )


def nearly_complete(design: Design) -> Bools:
    """Curves and classes take such a column as a complete one, so a stray hole changes no model."""
    return (np.isnan(design.values).mean(axis=0) < STRAY_HOLES) & design.modelled


def with_stray_columns_exempt(design: Design, model: JointModel) -> JointModel:
    """The classes' chances may follow such a column, and then it must not follow the classes."""
    count = int(nearly_complete(design)[model.block.columns].sum())
    exempt = (len(model.layout.find("class")), count) if count else (0, 0)
    return replace(model, block=replace(model.block, exempt=exempt))


def with_classes_in_equations(model: JointModel) -> JointModel:
    """The discrete columns depend on the latent class too, under a ridge since a class may have
    only one of their levels."""
    classes, size = model.layout.find("class"), model.n_regressors
    equations = (
        replace(own, ridged=True).on(np.append(own.predictors, classes), own.padded(size))
        for own in model.without_rivals().equations
    )
    return replace(model, equations=(*equations, *model.rivals)) if len(classes) else model


def with_rivals(design: Design, model: JointModel) -> JointModel:
    """Add the hazard of each competing event. The causes' likelihoods multiply (Prentice and
    others, 1978), so a row's holes are weighed by all that did and did not happen to it."""
    hazard = _equation(len(design.columns), design.family, model.layout.find("design"))
    rivals = (replace(hazard, cause=cause) for cause in design.exposure.rivals(design.y))
    return model.with_hazards(model.outcome, *rivals)


def complete_model(design: Design, outcome: Equation) -> JointModel:
    """That of a table without holes, whose regressors are those that this outcome has."""
    plain = zero_model(design, ())
    own = replace(outcome, column=len(design.columns), predictors=plain.outcome.predictors)
    return replace(plain, outcome=replace(own, baseline=None))


def _equation(column: int, family: str, predictors: Ints, width: int = 1) -> Equation:
    return Equation(column, family, predictors, np.zeros((width, len(predictors))))


def _prior_rows(seen: Bools, n_responses: int, n_predictors: int, classes: Classes | None) -> float:
    """With few rows that hold the whole block, its likelihood can rise without bound."""
    size = n_responses + n_predictors
    if np.count_nonzero(seen.all(axis=1)) >= 2 * size or not n_responses:
        return CLASS_ROWS if classes else ROUNDING_ROWS
    return max(n_responses * size / len(seen), 0.5)


def with_auxiliary(design: Design, model: JointModel, distributions: str) -> JointModel:
    """Add the design's auxiliary columns to a zero model's block, if there are holes to inform, and
    the summaries of a patient's other rows, if they share a hole."""
    own, others = auxiliary_columns(design), other_rows(design)
    if not (own.columns or others.size) or design.complete.all():
        return model
    assert design.outcome is not None
    auxiliary, block = Auxiliary.of(design, distributions), model.block
    count = auxiliary.outcome_regressors(design, np.arange(1), design.y[:1]).shape[1]
    layout = model.layout.added("for auxiliary", [design.outcome.name] * count)
    layout = layout.added("auxiliary", RegressorLayout.of(own).names[1:])
    layout = layout.added("auxiliary", ["the other rows"] * others.shape[1])
    derived = np.arange(design.starts[len(design.columns)], design.starts[-1])
    derived = derived if design.derived and auxiliary.needs_derived(design) else derived[:0]
    derived = np.setdiff1d(derived, block.predictors)
    derived = np.append(design.regressors_of(np.flatnonzero(~design.modelled))[1:], derived)
    predictors, responses = (
        np.append(derived, layout.find("for auxiliary")),
        layout.find("auxiliary"),
    )
    block = replace(
        block,
        predictors=np.append(block.predictors, predictors),
        responses=np.append(block.responses, responses),
        coefficients=np.pad(block.coefficients, ((0, len(predictors)), (0, len(responses)))),
        covariance=np.eye(len(block.columns) + len(responses)),
        exempt=(len(predictors), len(block.columns)),
    )
    whole = ~np.isnan(np.hstack([design.values[:, block.columns], own.values, others]))
    rows = _prior_rows(whole, len(block.responses), len(block.predictors), model.classes)
    rows = max(rows, _rows_for_ties(design, own))
    block, ridge = replace(block, prior_rows=rows), ridge_matrix(design, len(layout.names))
    return replace(model, block=block, layout=layout, ridge=ridge, auxiliary=auxiliary)


def _rows_for_ties(design: Design, own: Design) -> float:
    """A ridge also flattens the regression on a close proxy, so only a near identity gets more than
    a few rows."""
    cells, informing = design.values[:, ~design.discrete & design.modelled], own.values.copy()
    for j in own.lognormal:
        informing[:, j] = np.log(informing[:, j] + own.columns[j].centre / own.columns[j].scale)
    informing = informing[:, ~own.discrete]
    cells = np.column_stack([cells, design.y]) if design.distribution.least_squares else cells
    rows = min(TIED_ROWS, TIED_SHARE * len(cells))
    if _is_tied(cells, informing, FIXED_SHARE):
        return max(rows, FIXED_SHARE * len(cells))
    return rows * _is_tied(cells, informing, TIED_SHARE)


def _is_tied(cells: Floats, auxiliary: Floats, share: float) -> bool:
    both = np.hstack([cells, auxiliary])
    both = both[~np.isnan(both).any(axis=1)]
    if len(both) < 5 * both.shape[1] or not auxiliary.size:
        return False
    centred = (both - both.mean(axis=0)) / (both.std(axis=0) + 1e-9)
    moments, size = centred.T @ centred / len(both) + 1e-9 * np.eye(both.shape[1]), cells.shape[1]
    after, before = (np.linalg.inv(own).diagonal() for own in (moments, moments[:size, :size]))
    due_to_them = after > 4 * np.pad(before, (0, auxiliary.shape[1]))
    return bool((due_to_them & (share * after > 1)).any())


def without_auxiliary(model: JointModel) -> JointModel:
    """The same model of the predictors, to whose holes the auxiliary columns say nothing. Through
    them, the outcome would."""
    if model.auxiliary is None:
        return model
    block, count = model.block, len(model.block.columns)
    coefficients, covariance = block.coefficients.copy(), np.eye(len(block.covariance))
    coefficients[:, count:], covariance[:count, :count] = 0.0, block.covariance[:count, :count]
    return replace(model, block=replace(block, coefficients=coefficients, covariance=covariance))


def with_missingness(design: Design, model: JointModel, options: Options) -> JointModel:
    """Add a chain of logistic regressions for the indicators (Garcia et al., 2010, section 2.1)."""
    assert design.outcome is not None
    if design.width > 1:
        raise InputError(
            "A selection model lets the chance of being missing rise or fall with the outcome, "
            f"and the levels of {design.outcome.name!r} have no order. Write `mechanism: "
            "ignorable`, or `family: ordinal` if they have one."
        )
    if not (design.distribution.draws_outcome or design.has_outcome.all()):
        raise InputError(
            f"A selection model needs {design.outcome.name!r} in every row, since this outcome's "
            "missing values cannot be drawn. Leave those rows out with 'filter', or write "
            "`mechanism: ignorable`."
        )
    names = [column.name for column in design.columns] + [design.outcome.name]
    outcome = len(design.columns)
    incomplete = default_order(design, np.flatnonzero(design.missing.any(axis=0)).tolist())
    incomplete += [outcome] * bool(np.isnan(design.y).any())
    for name in (n for key, causes in options.missingness.items() for n in (key, *causes)):
        if name not in names:
            raise InputError(
                f"Option 'missingness' names {name!r}, which is not in the model."
                f"{suggest(name, names)}"
            )
    for name in options.missingness:
        if names.index(name) not in incomplete:
            raise InputError(f"Option 'missingness' models {name!r}, which has no missing cell.")
    modelled = [j for j in incomplete if names[j] in options.missingness]
    modelled = modelled or [j for j in incomplete if j not in design.computed]
    if not modelled:
        return model
    equations, layout = [], model.layout.added("outcome", names[-1:])
    for j in modelled:
        causes = {names.index(name) for name in options.missingness.get(names[j], ())}
        causes = causes if options.missingness else {j, outcome}
        own = design.regressors_of(np.array(sorted(causes - {outcome})))
        added = np.append(layout.find("outcome")[: outcome in causes], layout.find("missing"))
        layout = layout.added("missing", [f"missing({names[j]})"])
        equations.append(
            replace(
                _equation(j, binomial.FAMILY.name, np.concatenate([own, added])), indicator=True
            )
        )
    ridge = ridge_matrix(design, len(layout.names))
    return replace(model, equations=(*model.equations, *equations), layout=layout, ridge=ridge)
