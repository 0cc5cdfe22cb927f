"""Every built-in design by name, with what planning needs to know before any of them is loaded.

The launcher reads this, so it imports no numerical library. A test holds it to the modules.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import product

from missel.messages import InputError, suggest


@dataclass(frozen=True)
class Topic:
    """One module of designs, and the figure that stands for each of them in an overview."""

    module: str
    title: str
    method: str
    measure: str
    remark: str


@dataclass(frozen=True)
class Group:
    """Designs of like cost, which share their jobs."""

    topic: Topic
    pattern: str
    """The names, where `{a,b}` stands for each alternative."""
    replicates: int
    """The paper's number."""
    seconds: float
    """Roughly the CPU time of one replicate of one design, with all its methods."""

    @property
    def names(self) -> list[str]:
        parts = self.pattern.replace("}", "{").split("{")
        return ["".join(choice) for choice in product(*(part.split(",") for part in parts))]


SHI = Topic(
    "shi", "Shi: chains of regressions", "l-function", "exact_recovery",
    "A table is recovered exactly if every regression in its chain is. The thesis does not say how "
    "many tables model 1b had, and 1000 are assumed, as for model 1a.",
)  # fmt: skip
GARCIA = Topic(
    "garcia", "Garcia: penalised EM", "scad-icq", "relative_model_error",
    "The model error is relative to that of the unpenalised MLE, and its median is shown. The "
    "paper gives the share of complete rows but not the coefficients that make the holes, so ours "
    "differ from its own. The oracle knows the true model, and the default is not held to it.",
)  # fmt: skip
ZHAO = Topic(
    "zhao", "Zhao: missing not at random", "pairwise-mcp-cv", "false_positives",
    "The default assumes that cells are missing at random, which is false in these designs.",
)  # fmt: skip
SCREENING = Topic(
    "xu_screening", "Xu: screening", "smle", "exact_recovery",
    "Coverage is the share of tables in which screening keeps every influential column. The "
    "designs with missing cells are not in the thesis.",
)  # fmt: skip
SURVEY = Topic(
    "xu_survey", "Xu: survey weights", "weighted-bic", "model_size",
    "The thesis's survey is not public, and NHANES stands in for it. Its figures are therefore "
    "shown without a verdict: compare the weighted and unweighted methods instead. The default is "
    "given the weights and the strata.",
)  # fmt: skip
MIXTURES = Topic(
    "xu_mixtures", "Xu: mixtures", "mscad-rbic", "true_order",
    "The thesis draws its results as bars and prints no figures, so there are none to compare.",
)  # fmt: skip
MIXED = Topic(
    "gems_regression", "GEMS: mixed predictors", "gems", "mcc",
    "True and false positives count coefficients, so a column with three levels counts twice. MCC "
    "is Matthews's correlation between the selected and the true ones.",
)  # fmt: skip
GRAPHS = Topic(
    "gems_graphs", "GEMS: graphs", "gems-published", "mcc",
    "TPR is the share of true edges found, PPV the share of found edges that are true, and MCC "
    "Matthews's correlation. KL and norm are the Kullback-Leibler loss and the spectral norm of "
    "the precision matrix's error.",
)  # fmt: skip
RECOVERY = Topic(
    "recovery", "Logistic regression with many holes", "default", "exact_recovery",
    "These designs are from no paper. Four of 20 correlated columns matter.",
)  # fmt: skip

_SETUPS = "{linear,logistic,poisson}-{1,2,3}"
GROUPS = (
    Group(SHI, "shi-1a-n{200,400,800}", 1000, 0.3),
    Group(SHI, "shi-1b-case{1,2,3}-n{400,800}", 1000, 0.45),
    Group(SHI, "shi-logistic-n{200,400,800}", 500, 0.5),
    Group(SHI, "shi-2{a,b,c}-n{300,600}", 200, 0.4),
    Group(GARCIA, "garcia-{n40-sigma3,n40-sigma1,n60-sigma1}{,-complete}", 100, 0.9),
    Group(ZHAO, "zhao-s{1,2,3,4,5,6}", 100, 1.4),
    Group(ZHAO, "zhao-s{1,2,3,4,5,6}-correlated", 100, 1.4),
    Group(SCREENING, f"xu-{_SETUPS}", 1000, 0.7),
    Group(SCREENING, f"xu-{_SETUPS}-missing-{{10,30}}", 1000, 0.4),
    Group(SURVEY, "xu-survey-plan{1,2}-model{1,2,3,4}", 1000, 1.2),
    Group(SURVEY, "xu-survey-misspecified-n{500,1000}", 1000, 1.0),
    Group(MIXTURES, "xu-mixture-normal-{1,2,3,4,5,6,7,8,9,10}", 500, 0.35),
    Group(MIXTURES, "xu-mixture-poisson-{1,2,3,4,5,6}-n{100,300}", 500, 0.1),
    Group(MIXTURES, "xu-mixture-one-{normal,poisson}-n{30,100,300}", 500, 0.2),
    Group(MIXTURES, "xu-mixture-{apart,rare}", 500, 0.3),
    Group(MIXED, "gems-mixed-{100,200}-missing-{10,20}", 200, 2.0),
    Group(GRAPHS, "gems-m{1,2,3}-p100-{10,20,30}", 50, 0.5),
    Group(GRAPHS, "gems-m{1,2,3}-p200-{10,20,30}", 50, 1.5),
    Group(GRAPHS, "gems-m{1,2,3}-p500-{10,20,30}", 50, 5.5),
    Group(GRAPHS, "gems-m4-{mcar,mar,mnar}-{25,50,75}", 50, 0.2),
    Group(RECOVERY, "w{1,2,3}", 100, 0.15),
)
DESIGNS = {name: group for group in GROUPS for name in group.names}
PAPERS = ("shi", "garcia", "zhao", "xu", "gems")


def matching(entry: str) -> list[str]:
    """The design of this name, or else those whose names begin with it. `*` matches anything."""
    if entry in DESIGNS:
        return [entry]
    starts = PAPERS if entry == "all" else (entry,)
    found = [
        name for name in DESIGNS if any(fnmatchcase(f"{name}-", f"{start}-*") for start in starts)
    ]
    if not found:
        hint = suggest(entry, _beginnings(DESIGNS)) or " Give a paper or one of its designs."
        raise InputError(
            f"There is no design {entry!r:.80}.{hint} The papers are {', '.join(PAPERS)}."
        )
    return found


def _beginnings(names: Iterable[str]) -> list[str]:
    split = [name.split("-") for name in names]
    return ["all", *("-".join(parts[: k + 1]) for parts in split for k in range(len(parts)))]


def count_replicates(entries: Mapping[str, int | str | None], usual: int | str) -> dict[str, int]:
    """How many replicates each named design gets. A later entry overrides, and 0 leaves out."""
    asked = {
        name: usual if count is None else count
        for entry, count in entries.items()
        for name in matching(entry)
    }
    counts = {
        name: group.replicates if asked[name] == "paper" else int(asked[name])
        for name, group in DESIGNS.items()
        if asked.get(name)
    }
    if not counts:
        raise InputError("Every design has 0 replicates. Give one a number above 0.")
    return counts
