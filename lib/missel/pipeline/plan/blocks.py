"""Which analyses of a matrix that is past the limit on cells screen it in blocks."""

from missel.options.analysis import Options


def screens_blocks(options: Options) -> bool:
    """One that names its few columns needs no others."""
    listed = options.predictors or (".",)
    return options.task != "mixture" and any(name == "." or "*" in name for name in listed)


def refusal(options: Options) -> str | None:
    """Whatever repeats the selection, or needs every candidate at once, would see only a few."""
    opening = "The matrix is past the limit on cells, and is analysed in blocks, which"
    if options.for_each:
        return f"{opening} 'for_each' cannot use. Give each outcome an analysis of its own."
    unfit = [f"option {name!r}" for name in ("bootstrap", "validate") if getattr(options, name)]
    unfit += [f"task {options.task!r}"] * (options.task != "regression")
    unfit += [f"method {options.method!r}"] * (options.method not in ("one-step", "penalized-em"))
    unfit += [f"criterion {options.criterion!r}"] * (options.criterion in ("cv", "fdr"))
    unfit += ["a model without screening"] * (options.screen == "none" or not options.select)
    if not (unfit and screens_blocks(options)):
        return None
    return (
        f"{opening} {unfit[0]} cannot use. The default analysis can. Otherwise name the features "
        "under 'predictors', without a pattern. If the outcome chose them, tests and validation "
        "flatter them."
    )
