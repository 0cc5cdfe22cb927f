"""The sections of a mixture's report."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

from missel.families import family_of
from missel.missingness.profile import Profile
from missel.mixtures.result import Mixture
from missel.readers.frames import count_of
from missel.report.figures import drawing
from missel.report.html.blocks import Block, Picture, Record, Section, Text, tabulate
from missel.report.prose.methods import criterion
from missel.report.prose.naming import naming
from missel.report.prose.wording import interval, number, percent
from missel.report.sections.choice import choice
from missel.report.sections.findings import alarms, cautions, notes


def _kind(result: Mixture) -> str:
    family = family_of(result.family)
    return "normal" if family.least_squares else family.words.model


def answer(result: Mixture, _: Profile) -> Section:
    kind, outcome = _kind(result), naming(result).said(result.outcome)
    order = count_of(result.order, f"{kind} component")
    text = f"The fit uses {result.n_used:,} of the {naming(result).counted(result.n_rows)}."
    if result.order > 1:
        text += " Components describe the distribution's shape, and need not be real subgroups."
    table = result.components.reset_index()
    limits = result.coefficients[["ci_low", "ci_high"]]
    for name in ("weight", "mean"):
        terms = [f"{name}[{k}]" for k in table["component"]]
        table[[f"{name}_ci_low", f"{name}_ci_high"]] = limits.reindex(terms).to_numpy()
    note = "The 95% confidence intervals take the number of components as known."
    blocks: list[Block | None] = [
        alarms(result),
        Text(f"The values of {outcome} are best described by {order}.", "lead"),
        Text(text),
        _density(result),
        tabulate("components", "Components", table, _component, most=50, note=note),
        cautions(result),
        notes(result),
    ]
    return Section("Answer", blocks)


def evidence(result: Mixture) -> list[Section | None]:
    """The sections between the answer and the missing values."""
    return [choice(result, "components", _fusion(result))]


def _component(row: Record) -> dict[str, str]:
    def estimate(name: str) -> str:
        return interval(row[name], row[f"{name}_ci_low"], row[f"{name}_ci_high"])

    return {
        "Component": str(row["component"]),
        "Weight (95% CI)": estimate("weight"),
        "Mean (95% CI)": estimate("mean"),
        "SD": number(row["sd"]),
    }


def _density(result: Mixture) -> Picture:
    bars, curve = result.histogram, result.density
    counts = not family_of(result.family).least_squares

    def draw() -> Figure:
        figure, axes = drawing.canvas(2.9, left=0.9, right=1.25)
        edges = np.append(bars["left"], bars["right"].iloc[-1])
        axes.stairs(bars["density"], edges, fill=True, color="#dbe1e9", label="observed")
        style = ".-" if counts and len(curve) < 60 else "-"
        axes.plot(curve["value"], curve["density"], style, c=drawing.INK, lw=1.8, label="fitted")
        for k, weight in enumerate(result.components["weight"] if result.order > 1 else ()):
            name = f"{k + 1} ({percent(weight)})" if result.order <= 12 else None
            colour = drawing.COLOURS[k % len(drawing.COLOURS)]
            part = curve[f"component {k + 1}"]
            axes.plot(curve["value"], part, "--", color=colour, linewidth=1.1, label=name)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1.03), labelspacing=0.35)
        axes.locator_params("x", nbins=6, integer=counts)
        axes.locator_params("y", nbins=4)
        axes.set(xlabel=drawing.label(naming(result).with_unit(result.outcome), 60), ylim=(0, None))
        axes.set_ylabel("probability" if counts else "density")
        return figure

    caption = "The fit over a histogram of the values."
    caption += " Dashed curves are the components, each times its weight." * (result.order > 1)
    return drawing.picture("density", "Fitted distribution", caption, draw)


def _fusion(result: Mixture) -> Picture | None:
    means = result.fusion.pivot_table("mean", "strength", "component")
    if len(means) < 2:
        return None

    def draw() -> Figure:
        figure, axes = drawing.canvas(2.9, left=0.9)
        first, last = means.index[[0, -1]]
        axes.hlines(result.components["mean"], first, last, drawing.ORANGE, ":", linewidth=0.9)
        axes.plot(means.index, means.to_numpy(), color=drawing.BLUE, linewidth=1.1)
        if np.isfinite(strength := result.path["strength"][result.chosen]):
            axes.axvline(strength, color=drawing.INK, linewidth=0.8, linestyle="--")
        axes.set(xscale="log", xlabel="penalty strength", ylabel="component mean")
        narrow = last < 1000 * first
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,)))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.locator_params("y", nbins=5)
        return figure

    caption = (
        "As the MSCAD penalty grows, neighbouring means fuse and the order falls. Dotted lines are "
        "the reported means. "
    )
    if np.isfinite(result.path["strength"][result.chosen]):
        caption += "The dashed line marks the chosen strength."
    else:
        caption += "They come from a separate fit of the chosen order, not from this path."
    return drawing.picture("fusion", "Means along the path", caption, draw)


def sentences(result: Mixture) -> Iterator[str]:
    """The methods paragraph."""
    kind = f"{_kind(result)} distributions"
    kind += " with a common variance" * family_of(result.family).least_squares
    yield (
        f"The {result.n_used:,} observed values of {naming(result).said(result.outcome)} were "
        f"modelled as a finite mixture of {kind}."
    )
    if result.options["criterion"] in ("rbic", "cv"):
        yield (
            "Candidate orders were found by the MSCAD penalty, which fuses neighbouring means "
            "(Chen and Khalili, 2008), with iterative thresholding in the M-step (Xu, 2012)."
        )
    else:
        most = result.path["size"][result.criteria[result.options["criterion"]].notna()].max()
        yield (
            f"Mixtures of up to {count_of(most, 'component')} were fitted by the EM algorithm "
            "(Dempster et al., 1977) from several starts."
        )
    yield f"The order was chosen by {criterion(result)}."
    yield (
        "The components were refitted by maximum likelihood, with standard errors that take the "
        "order as known."
    )
