"""What every regression's result can be asked, and the tables that its options ask for."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from missel.effects.contrasts import Contrasted, contrast_table, contrasts_of
from missel.effects.joint_tests import joint_tests
from missel.effects.model import FittedModel
from missel.effects.standardise import Standardised, marginal_table, standardise
from missel.messages import InputError, Note, own_name, quote_names
from missel.options.analysis import Options
from missel.options.effects import Contrast, MarginalEffect
from missel.results import Result

Subgroups = str | Sequence[str] | Mapping[str, Sequence[Any]]
TESTS_IGNORE_SELECTION = (
    "These tests are of the selected model, and ignore the selection, so their p-values are too "
    "small. `criterion: fdr` gives tests that allow for it."
)
IGNORES_SELECTION = (
    "The intervals of {} are those of the selected model, and ignore the selection. They are too "
    "narrow unless the column is the `treatment`, or the model is fixed by `select: false`."
)
IGNORES_SEARCH = (
    "A search found the interaction {}, so the {} probably differ more between subgroups than they "
    "would in new data. Their intervals do not allow for that search."
)


@dataclass(frozen=True)
class Comparisons:
    """What the options `contrasts` and `marginal_effects` asked for."""

    contrasts: tuple[Contrasted, ...] = ()
    marginal_effects: tuple[Standardised, ...] = ()

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            name: pd.concat([own.flat for own in found], ignore_index=True)
            for name, found in vars(self).items()
            if found
        }

    def printed(self) -> dict[str, pd.DataFrame]:
        """By title."""
        tables = {}
        for own in self.marginal_effects:
            by = f" by {quote_names(own.subgroups[0])}" * any(own.subgroups)
            tables[f"Marginal effect of {own.column!r}{by}"] = marginal_table(own)
        if self.contrasts:
            table = self.tables()["contrasts"].set_index(["contrast", "subgroup"])
            table = table.drop(columns="unbounded")
            tables["Contrasts, on the scale of the coefficients"] = table
        return tables


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class WithEffects(Result):
    """After a selection the answers are, like its `effects`, from the model with every candidate.
    A treatment's overall effect is from the selected model, and after screening all are."""

    _models: tuple[FittedModel, ...] = ()
    """The last answers for the treatment alone, and the first for all else."""
    comparisons: Comparisons = Comparisons()

    @property
    def tests(self) -> pd.DataFrame:
        """By column, curve and interaction: Wald's chi-square `statistic`, its df and p_value."""
        if self._model_for(None).is_selected:
            _warn([Note("caution", (), TESTS_IGNORE_SELECTION)])
        return joint_tests(self._model_for(None))

    def _valid_tests(self) -> pd.DataFrame | None:
        """For a file or a report, which hold none that a selection biases."""
        valid = self._models and not self._models[0].is_selected
        return joint_tests(self._model_for(None)) if valid else None

    def contrast(
        self,
        of: Mapping[str, Any] | str,
        against: Mapping[str, Any] | None = None,
        by: Subgroups | None = None,
    ) -> pd.DataFrame:
        """The difference between two settings of some columns, on the scale of `coefficients`.

        A column's name alone compares each of its levels with the reference. `by` gives it within
        each value of other columns. Any further column that interacts is at its mean.
        """
        asked = Contrast.parse({"of": of, "against": against, "by": by})
        found = contrasts_of(self._model_for(asked), asked)
        _warn([*(note for own in found for note in own.notes), *self._on_selection(asked)])
        return contrast_table(found)

    def marginal_effect(
        self,
        of: str,
        by: Subgroups | None = None,
        times: float | Sequence[float] | None = None,
        at: Sequence[Any] | None = None,
    ) -> pd.DataFrame:
        """The outcome's mean if every row had each level of a column, or each value in `at`, with
        their `difference` and `ratio`. `by` averages within subgroups. A survival outcome gives the
        survival and the restricted mean at the `times`."""
        asked = MarginalEffect.parse({"of": of, "by": by, "times": times, "at": at})
        found = standardise(self._model_for(asked), asked, self.options)
        _warn([*found.notes, *self._on_selection(asked)])
        return marginal_table(found)

    def _with_comparisons(self, options: Options, steps: tuple[str, ...]) -> Self:
        """A treatment has its marginal effect by default, wherever there is one."""
        result = replace(self, _models=tuple(replace(own, steps=steps) for own in self._models))
        effects, notes = options.marginal_effects, list[Note]()
        if effects is None:
            effects = (MarginalEffect(of=options.treatment),) if options.treatment else ()
        contrasts = [
            c for own in options.contrasts for c in contrasts_of(result._model_for(own), own)
        ]
        try:
            means = [standardise(result._model_for(own), own, self.options) for own in effects]
        except InputError as error:
            if options.marginal_effects is not None:
                raise
            means, notes = [], [Note("set aside", (), f"No marginal effect is given. {error}")]
        notes += [note for own in contrasts for note in own.notes]
        notes += [note for own in means for note in own.notes]
        for entries in (options.contrasts, effects):
            notes += [note for own in entries for note in self._on_selection(own)]
        return replace(
            result,
            comparisons=Comparisons(tuple(contrasts), tuple(means)),
            notes=tuple(dict.fromkeys([*self.notes, *notes])),
        )

    def _without_rows(self) -> Self:
        return replace(self, _models=tuple(own.without_rows() for own in self._models))

    def _model_for(self, asked: Contrast | MarginalEffect | None) -> FittedModel:
        if not self._models:
            raise InputError("An earlier release stored this result. Run its analysis again.")
        overall = asked is not None and not asked.by and self._is_of_treatment(asked.columns)
        model = self._models[-1 if overall else 0]
        return replace(model, steps=model.steps or self.table_steps)

    def _is_of_treatment(self, names: Sequence[str]) -> bool:
        treatment = self.options["treatment"]
        return treatment is not None and {own_name([treatment], n) for n in names} == {treatment}

    def _on_selection(self, asked: Contrast | MarginalEffect) -> list[Note]:
        model = self._model_for(asked)
        kind = "contrasts" if isinstance(asked, Contrast) else "marginal effects"
        named = [model.find(name, False) for name in (*asked.columns, *asked.by)]
        found = model.searched_between(named[: len(asked.columns)], named)
        messages = [IGNORES_SEARCH.format(quote_names(found), kind)] * bool(found)
        if model.is_selected and not self._is_of_treatment(asked.compared):
            messages.append(IGNORES_SELECTION.format(f"the {kind}"))
        return [Note("caution", (), message) for message in messages]


def _warn(notes: Sequence[Note]) -> None:
    for note in notes:
        warnings.warn(note.message, stacklevel=3)
