"""Narrow a wide table to the columns that could matter. One module a screener."""

from missel.screening.result import Screening
from missel.screening.screen import screen_design

__all__ = ["Screening", "screen_design"]
