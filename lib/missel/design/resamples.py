"""What every bootstrap says of its resamples."""

import pandas as pd

from missel.messages import Note


def on_failed_resamples(problems: pd.Series) -> tuple[Note, ...]:
    """`problems` has a message for each resample, which is empty if it gave an answer."""
    if (failed := problems[problems != ""]).empty:
        return ()
    message = f"{len(failed)} of {len(problems)} resamples gave no answer and are left out."
    return (Note("not converged", (), f"{message} The first: {failed.iloc[0]}"),)
