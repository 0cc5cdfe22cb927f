"""Restricted cubic splines (Harrell, 2015, section 2.4.5)."""

from missel.design.design import Design
from missel.options.analysis import Options


def with_splines(design: Design, options: Options) -> Design:
    return design
