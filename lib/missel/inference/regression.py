"""From a regression's path to its result: pick a model, estimate it, and gather the notes."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from missel.arrays import Ints
from missel.design.design import Design
from missel.design.schedule import absent_visits
from missel.effects.model import FittedModel
from missel.inference.averaged import average, fit_to_average
from missel.inference.completed import Completed
from missel.inference.constancy import check_constancy
from missel.inference.curves import describe_curves
from missel.inference.dependence import on_model_dependence
from missel.inference.diagnostics.handling import describe_handling
from missel.inference.effects import quoted_models
from missel.inference.evidence import weigh_evidence
from missel.inference.far_cells import on_far_cells
from missel.inference.few_rows import on_few_rows
from missel.inference.groups import describe_groups
from missel.inference.linearity import on_linearity
from missel.inference.lost_information import information_table, on_unknown_loss
from missel.inference.pairs import prepare_candidates
from missel.inference.scoring import scored
from missel.inference.selective.intervals import on_absence, selective_table
from missel.inference.survival import describe_survival
from missel.inference.tipping import tipping_points
from missel.inference.treatment import adjustment_table, on_varying_effect
from missel.likelihood.fit import JointFit, fit_joint
from missel.likelihood.identification import UNIDENTIFIED
from missel.likelihood.notes import SEPARATION, missingness_table, on_skewness
from missel.likelihood.unbounded import rests_on_ridge
from missel.messages import InputError, Note, quote_names
from missel.options.analysis import Options
from missel.path import Candidate, ModelPath
from missel.prediction.calibration import horizon_of
from missel.prediction.performance import apparent_performance
from missel.prediction.predictor import Predictor, build_predictor
from missel.selection.final import FinalFit
from missel.selection.methods import NORMAL_FILLS, method_of
from missel.selection.result import Fit, Selection
from missel.selection.steps import Traced, joint_fit_for, trace_from
from missel.tuning.criteria import choice_fields, choose, score_path

MOSTLY_MISSING = 0.7
LARGE_DESIGN_EFFECT = 2.0
IN_FULL_MODEL = "In the model with every variable: "
IN_SCREENED_MODEL = "In the model with every variable that passed screening: "


def describe_selection(whole: Callable[[], Design], traced: Traced, options: Options) -> Selection:
    """`whole` gives the design before screening, which `cv`, `fdr` and an average may need."""
    traced = scored(whole, traced, options)
    design, fit, path = traced.screened.design, traced.fit, traced.path
    fields = choice_fields(design, path, options)
    fields["n_complete"] = traced.screened.n_complete
    candidate, names = path.candidates[fields["chosen"]], design.names
    fields["path"]["columns"] = [" + ".join(names[g] for g in c.support) for c in path.candidates]
    estimate: FinalFit = method_of(options).estimate(design, fit, candidate, options)
    selected = sorted((names[g] for g in candidate.support), key=lambda n: n != options.treatment)
    scores = fields["criteria"][options.criterion].to_numpy()
    selective, basis = selective_table(traced, scores, fields["chosen"], estimate, options)
    predictor = _predictor(traced, candidate.support, estimate, options)
    horizon_of(design, options.horizon)  # It refuses one that is out of reach.
    averaged, on_average, measured = None, list[Note](), (design, predictor)
    if options.estimates == "averaged":
        source = fit_to_average(whole, traced.screened, fit, options)
        averaged, on_average = average(source, traced.screened, options)
        measured = source.design, averaged.predictor
    complete_case, on_complete_case = _complete_case(traced, candidate.support, options)
    few_rows = on_few_rows(design, path, candidate, options)
    notes = [
        *few_rows,
        *design.notes,
        *_on_joint_model(design, fit, estimate, options),
        *path.notes,
        *estimate.notes,
        *on_complete_case,
        *on_average,
    ]
    if not (few_rows and traced.screened.dropped):  # That model then gives no part of the answer.
        notes += _on_full_model(fit, notes, bool(traced.screened.dropped))
    notes += _on_path(path) + _on_sparse(design, candidate.support)
    notes += _on_design_effects(design, fit, candidate.support, options)
    notes += on_linearity(design, fit, candidate.support, options)
    notes += on_model_dependence(fit, candidate.support, options)
    notes += on_far_cells(own) if (own := fit or estimate.refit) else []
    checks, on_curves = describe_curves(design, estimate.estimates)
    notes += on_curves
    if fit is not None and estimate.inside is not None and estimate.own is not None:
        near = estimate.refit or fit
        final = near.model.outcome.on(design.regressors_of(candidate.support), estimate.inside)
        model = replace(near.model, outcome=replace(final, own=estimate.own))
        tests, doubts = check_constancy(near.objective, model, candidate.support)
        notes, checks = notes + doubts, checks | tests
    survival, doubts = describe_survival(design, fit, candidate.support, estimate.inside, options)
    notes += doubts + on_absence(basis, selected) * options.select
    of_groups, doubts = describe_groups(design, estimate.refit)
    notes, checks = notes + doubts, checks | of_groups
    notes += on_varying_effect(design, candidate.support, options)
    checks |= {} if traced.screened.pairs is None else {"pairs": traced.screened.pairs}
    stopped_short = any(note.action == "not converged" for note in path.notes)
    stages = _stages(traced, selected)
    candidates = stages["column"][stages["stage"] != "set aside"].tolist()
    findings = weigh_evidence(traced, candidates, candidate.support, estimate, options)
    of_refit = _from_refit(traced, estimate, complete_case, options)
    notes += on_unknown_loss(of_refit.get("information"))
    return Selection(
        **fields,
        **_outcome_fields(design),
        converged=estimate.converged and (fit is None or fit.converged) and not stopped_short,
        notes=tuple(dict.fromkeys(notes)),
        terms=_treatment_first(estimate.estimates.table(), options),
        log_likelihood=_log_likelihood(traced, candidate, estimate),
        predictor=predictor,
        selected=selected,
        screening=stages,
        findings=findings,
        _models=quoted_models(traced, estimate, findings, options),
        trace=_trace(design, path),
        columns=tuple(c for c in design.columns if fit or c.name in selected),
        full=fit and fit.estimates.table_after_search(design),
        complete_case=complete_case,
        selective=selective,
        selective_basis=basis,
        q_values=traced.q_values,
        _ranking=traced.screened.ranking,
        handling=describe_handling(design, fit, estimate.refit),
        averaged=averaged,
        validation=measured[1] and apparent_performance(measured[0], measured[1]),
        **of_refit,
        details=survival | _missingness(design, fit) | path.details | estimate.details | checks,
    )


def _log_likelihood(traced: Traced, candidate: Candidate, estimate: FinalFit) -> float | None:
    """A refit knows it more exactly, unless it models other columns than the path does."""
    if estimate.refit is not None and not estimate.refit.objective.is_likelihood:
        return None
    if estimate.refit is not None and traced.fit is not None:
        return estimate.estimates.log_likelihood
    return candidate.log_likelihood if traced.path.is_likelihood else None


def _from_refit(
    traced: Traced, estimate: FinalFit, complete_case: pd.DataFrame | None, options: Options
) -> dict[str, Any]:
    """The estimates, and the tables that need the selected model's maximum-likelihood fit."""
    refit, estimates, tables = estimate.refit, estimate.estimates, dict[str, Any]()
    if refit is None or not np.isfinite(estimates.covariance).all():
        return {"_estimates": estimates}
    if options.treatment is not None and options.select:
        tables["adjustment"] = adjustment_table(traced, refit, options)
    whole = bool(
        not len(estimates.support) or refit.design.take_terms(estimates.support).complete.all()
    )
    whole = whole and not len(absent_visits(refit.design)[0])
    completed = None if whole else Completed.draw(refit, options.seed)
    ideal = completed.covariance() if completed else estimates.model_covariance
    estimates = replace(estimates, complete_covariance=ideal)
    if len(estimates.support) and not refit.design.complete.all():
        tables["information"] = information_table(estimates, complete_case, refit, options.seed)
    if options.sensitivity and completed is not None:
        tables["tipping_points"] = tipping_points(completed, options)
    return tables | {"_estimates": estimates}


def _treatment_first(terms: pd.DataFrame, options: Options) -> pd.DataFrame:
    if options.treatment is None:
        return terms
    return terms.iloc[np.argsort(terms["column"].to_numpy() != options.treatment, kind="stable")]


def selected_coefficients(design: Design, options: Options) -> pd.DataFrame:
    """The whole selection, for a caller that needs the final table alone.

    A pair that a search found leaves the other rows as they would be without it, at the columns'
    means, so that they mean the same whichever pairs are found.
    """
    traced, support, estimate = _select(design, options)
    design, estimates = traced.screened.design, estimate.estimates
    table, found = estimates.table(), np.isin(np.array(design.names)[support], [*design.searched])
    if found.any():
        table.update(estimates.table(estimates.without_others(design, support[~found])))
    return table


def selected_predictor(design: Design, options: Options) -> Predictor:
    """The whole selection, for a caller that needs its predictions alone."""
    if options.estimates == "averaged":  # It owes nothing to the selected model.
        screened = prepare_candidates(design, options)
        fit = fit_to_average(lambda: design, screened, None, options)
        if not fit.converged:
            raise InputError("The fit did not converge.")
        return average(fit, screened, options)[0].predictor
    predictor = _predictor(*_select(design, options), options)
    assert predictor is not None
    return predictor


def _select(design: Design, options: Options) -> tuple[Traced, Ints, FinalFit]:
    traced = trace_from(prepare_candidates(design, options), options)
    traced = scored(lambda: design, traced, options)
    path = traced.path
    candidate = path.candidates[choose(path, score_path(path, options)[options.criterion])]
    estimate = method_of(options).estimate(traced.screened.design, traced.fit, candidate, options)
    if not estimate.converged:
        raise InputError("The fit did not converge.")
    return traced, candidate.support, estimate


def describe_fit(design: Design, fit: JointFit, options: Options) -> Fit:
    support, outcome = np.arange(design.n_terms), design.outcome
    assert outcome is not None
    scale = outcome.scale if design.distribution.least_squares else 1.0
    checks, doubts = check_constancy(fit.objective, fit.model, support)
    survival, on_hazards = describe_survival(design, fit, support, fit.model.slopes, options)
    curves, on_curves = describe_curves(design, fit.estimates)
    of_groups, on_groups = describe_groups(design, fit)
    doubts, checks = doubts + on_groups, checks | of_groups
    doubts += on_linearity(design, fit, support, options) + on_far_cells(fit) + on_curves
    doubts += on_model_dependence(fit, support, options)
    return Fit(
        **_outcome_fields(design),
        n_rows=design.n_rows,
        n_used=design.count_rows(),
        n_complete=design.count_rows(design.complete),
        converged=fit.converged,
        notes=(*design.notes, *fit.notes, *fit.outcome_notes, *doubts, *on_hazards),
        options=options.model_dump(mode="json"),
        terms=fit.estimates.table(),
        _estimates=fit.estimates,
        _models=(FittedModel(design, fit.estimates, fit),),
        log_likelihood=fit.estimates.log_likelihood,
        dispersion=design.distribution.reported_dispersion(fit.model.outcome.own) * scale**2,
        details=survival | checks | curves,
        predictor=build_predictor(fit, support, fit.model.slopes, options, None, fit.estimates),
    )


def _outcome_fields(design: Design) -> dict[str, Any]:
    assert design.outcome is not None
    family = design.distribution
    event = family.event(design.outcome)
    return {
        "outcome": design.outcome.name,
        "family": family.option,
        "words": family.words,
        "event": event,
    }


def _on_joint_model(
    design: Design, fit: JointFit | None, estimate: FinalFit, options: Options
) -> list[Note]:
    """The fit's notes, and where a method of its own assumptions departs from them."""
    notes = list(fit.notes) if fit else []
    if options.method not in NORMAL_FILLS:
        return notes
    if fit is not None and estimate.refit is None:
        notes = [replace(note, message=f"{IN_FULL_MODEL}{note.message}") for note in notes]
        if fit.robust and not (design.distribution.needs_sandwich and options.method == "impute"):
            message = (
                f"Method {options.method!r} takes the outcome's variance model as it is, although "
                "the data doubt it, so its intervals may be too narrow. `method: one-step` gives "
                "robust ones."
            )
            notes.append(Note("caution", (), message))
    if options.distributions != "normal":  # Otherwise the fit has said so.
        notes += on_skewness(design, None, NORMAL_FILLS[options.method])
    return notes


def _on_full_model(fit: JointFit | None, said: list[Note], screened: bool) -> list[Note]:
    # A column that separates the chosen model leaves every effect of the full one unbounded.
    separated, notes = any(note.kind == SEPARATION and note.columns for note in said), []
    for note in fit.outcome_notes if fit else ():
        if note not in said and not (separated and note.kind == SEPARATION):
            # An effect that the chosen model lacks is none of the answer.
            action = "approximated" if note.kind == UNIDENTIFIED.name else note.action
            # After screening no effect is quoted from that model, whose columns were picked to fit.
            grave = note.grave and not (screened and note.kind == SEPARATION)
            message = f"{IN_SCREENED_MODEL if screened else IN_FULL_MODEL}{note.message}"
            notes.append(replace(note, action=action, grave=grave, message=message))
    return notes


def _missingness(design: Design, fit: JointFit | None) -> dict[str, pd.DataFrame]:
    if fit is None or not fit.model.indicator_equations:
        return {}
    return {"missingness_model": missingness_table(design, fit.model, fit.bread.indicator_errors)}


def _on_sparse(design: Design, support: Ints) -> list[Note]:
    columns = support[support < len(design.columns)]
    sparse = columns[np.isnan(design.values[:, columns]).mean(axis=0) > MOSTLY_MISSING]
    names = tuple(design.columns[j].name for j in sparse)
    message = (
        f"The model holds {quote_names(names)} with over {MOSTLY_MISSING:.0%} of its values "
        "missing. Such a column can stand in for others, so compare a run that excludes it."
    )
    return [Note("caution", names, message)] if names else []


def _on_design_effects(
    design: Design, fit: JointFit | None, support: Ints, options: Options
) -> list[Note]:
    chooses = options.criterion != "cv" and options.strength is None
    if fit is None or design.survey is None or fit.design_effects is not None or not chooses:
        return []
    effects = fit.estimates.covariance.diagonal() / fit.bread.assumed.diagonal()
    names = tuple(
        design.names[g]
        for g in support
        if g not in design.keep
        and effects[slice(*design.layout.starts[g : g + 2])].mean() > LARGE_DESIGN_EFFECT
    )
    message = (
        f"The survey's design effect is over {LARGE_DESIGN_EFFECT:g} for {quote_names(names)}. "
        f"The intervals allow for that, but criterion {options.criterion!r} does not, and so "
        "selects such a column too readily. Compare a run with criterion 'cv'."
    )
    return [Note("caution", names, message)] if names else []


def _on_path(path: ModelPath) -> list[Note]:
    count = sum(not candidate.converged for candidate in path.candidates)
    message = f"{count} of the {len(path.candidates)} candidate models did not converge."
    return [Note("not converged", (), message)] if count else []


def _predictor(
    traced: Traced, support: Ints, estimate: FinalFit, options: Options
) -> Predictor | None:
    if estimate.inside is None:
        return None
    design, fit, terms = joint_fit_for(traced, support, options)
    if design.has_random_intercept and estimate.refit is not None:
        fit = estimate.refit  # The intercepts are those of the selected model.
    support = support if traced.fit else np.arange(len(support))
    slopes = estimate.inside[terms]
    return build_predictor(fit, support, slopes, options, estimate.own, estimate.estimates)


def _stages(traced: Traced, selected: list[str]) -> pd.DataFrame:
    """The stage at which each candidate column was dropped."""
    design, screening = traced.screened.design, traced.screened.screening
    assert screening is not None
    stages = dict(
        zip(screening.table["column"].tolist(), screening.table["stage"].tolist(), strict=True)
    )
    stages |= dict.fromkeys(screening.selected, "set aside")
    stages |= dict.fromkeys(design.names, "selection") | dict.fromkeys(selected, "")
    return pd.DataFrame({"column": list(stages), "stage": list(stages.values())}, dtype="str")


def _trace(design: Design, path: ModelPath) -> pd.DataFrame:
    """A group of one term gets its coefficient, and a wider one its norm."""
    names, starts = design.names, design.layout.starts
    rows = []
    for k, candidate in enumerate(path.candidates):
        for g in candidate.support:
            own = candidate.estimates[starts[g] : starts[g + 1]]
            rows.append((k, names[g], names[g], own[0] if len(own) == 1 else np.linalg.norm(own)))
    return pd.DataFrame(rows, columns=["candidate", "column", "term", "estimate"])


def bounded_table(fit: JointFit) -> pd.DataFrame | None:
    """Without numbers in the rows that only a ridge keeps finite, such as a rare level's. None if
    that leaves no effect."""
    table, loose = fit.estimates.table(), rests_on_ridge(fit, fit.estimates.units.matrix)
    effects = table["column"].to_numpy() != ""
    if not fit.converged or (fit.model.outcome.ridged and loose[effects].all()):
        return None
    table.loc[loose, table.columns != "column"] = np.nan
    return table


def _complete_case(
    traced: Traced, support: Ints, options: Options
) -> tuple[pd.DataFrame | None, list[Note]]:
    """The selected model on the rows that have every screened column, or why there is none."""
    design = traced.screened.design
    if design.complete.all():
        return None, []
    settings = {"mechanism": "ignorable"}
    if options.standard_errors == "auto" and traced.fit is not None:  # Compare like with like.
        settings["standard_errors"] = "robust" if traced.fit.robust else "model"
    small, cause = design.take_terms(support).take_rows(design.complete), "are too few for it"
    with suppress(InputError):
        if len(small.y):
            fit = fit_joint(small, options.model_copy(update=settings))
            if (table := bounded_table(fit)) is not None:
                return table, []
            cause = "do not bound its effects"
    message = (
        f"The {'selected ' * options.select}model has no complete-case fit to compare: the "
        f"{len(small.y):,} complete rows {cause}."
    )
    return None, [Note("set aside", (), message)] * bool(len(support))
