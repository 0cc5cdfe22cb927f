"""The order of a chain, and whether the table can support its full model."""

import numpy as np

from missel.design.design import Design
from missel.likelihood.covariates.structure import default_order, incomplete_columns
from missel.messages import InputError
from missel.options.analysis import Options

MOST_COEFFICIENTS = 1500
_INSTEAD = (
    "Name fewer 'predictors', use task 'graph' to find which numeric columns are related, or use "
    "task 'regression' to select for one outcome."
)


def in_chain_order(design: Design, options: Options) -> Design:
    """The design with the user's `chain` first, then the complete columns, then the others.

    Among the last two, discrete columns come first. That keeps every integral exact.
    """
    names = design.names
    set_aside = {
        name for note in design.notes if note.action == "set aside" for name in note.columns
    }
    for k, name in enumerate(options.chain):
        if name in options.chain[:k]:
            raise InputError(f"Option 'chain' names {name!r} twice. Give each column one place.")
        if name == options.outcome and k < len(options.chain) - 1:
            raise InputError(
                f"Option 'chain' puts the outcome {name!r} before {options.chain[k + 1]!r}, but an "
                "outcome ends the chain. Move it to the end, or leave out the option 'outcome'."
            )
        if name not in {*names, *set_aside, options.outcome}:
            raise InputError(
                f"Option 'chain' names {name!r}, which 'predictors' or 'exclude' leaves out. "
                "Remove it from 'chain', or let it in."
            )
    for option in ("family", "event"):
        if options.outcome is None and getattr(options, option) is not None:
            raise InputError(f"Option {option!r} needs an outcome. Name one, or remove the option.")
    _check_width(design)
    rank = {name: k for k, name in enumerate(options.chain)}
    incomplete = set(incomplete_columns(design))
    order = default_order(design, range(len(names)))
    order.sort(key=lambda j: (rank.get(names[j], len(rank)), j in incomplete))
    return design.take_columns(np.array(order))


def _check_width(design: Design) -> None:
    widths = np.diff(design.starts).tolist() + [1] * (design.outcome is not None)
    if len(widths) < 2:
        raise InputError(
            f"A chain needs at least 2 usable columns, and the table has only {design.names[0]!r}. "
            "Check the separator and the options."
        )
    count = (sum(widths) ** 2 - sum(width**2 for width in widths)) // 2 + sum(widths)
    if count > MOST_COEFFICIENTS:
        raise InputError(
            f"The full chain of {len(widths):,} columns has {count:,} coefficients, and task "
            f"'chain' takes at most {MOST_COEFFICIENTS:,}. {_INSTEAD}"
        )
    size = 1 + sum(widths[:-1])
    rows = design.n_observed or int(np.count_nonzero(~np.isnan(design.values).all(axis=1)))
    if size >= rows:
        raise InputError(
            f"The chain's last regression has {size} coefficients and only {rows} rows, so it has "
            f"no maximum-likelihood fit. {_INSTEAD}"
        )
