"""The table of outcome families. A family is one module in `missel.families` and one line here."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import WrapValidator

FAMILIES = {
    "gaussian": "missel.families.gaussian",
    "binomial": "missel.families.binomial",
    "poisson": "missel.families.poisson",
    "negative-binomial": "missel.families.negative_binomial",
    "gamma": "missel.families.gamma",
    "ordinal": "missel.families.ordinal",
    "multinomial": "missel.families.multinomial",
    "cox": "missel.families.cox.family",
}
"""Each module's `FAMILY` is the model. They are named and not imported, to spare NumPy's import."""

if TYPE_CHECKING:
    FamilyName = str
else:
    FamilyName = Annotated[
        Literal[tuple(FAMILIES)],
        WrapValidator(lambda name, check: name if str(name) in FAMILIES else check(name)),
    ]
