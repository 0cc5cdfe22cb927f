"""Make one table of the features that the blocks of a large matrix kept, and one ranking of all."""

from missel.messages import InputError, Note
from missel.options.analysis import Options
from missel.pipeline.run.step import Step
from missel.pipeline.store.blocks import Matrix
from missel.pipeline.store.codec import load, save
from missel.pipeline.store.model import save_covered
from missel.pipeline.store.views import RANKING
from missel.readers.frames import IN_BLOCKS, carry
from missel.selection.blocks import joint_ranking, on_the_rest


def main(step: Step) -> None:
    if "refusal" in step.request:
        raise InputError(step.request["refusal"])
    options, matrix = (
        Options.parse(step.request["options"]),
        Matrix.open(step.input("ingest").parent),
    )
    lists = [load(path) for path in step.inputs("block")]
    frame = matrix.table(options, also={name for own in lists for name in own.names})
    if (ranking := joint_ranking(lists)) is not None:
        elsewhere = int((~ranking.table.index.isin(frame.columns)).sum())
        message = (
            f"All {len(ranking.table):,} candidates were ranked and screened in blocks. The "
            f"selection ran on {len(ranking.table) - elsewhere:,}, and charged for them all."
        )
        notes = [Note("approximated", (), message, kind=IN_BLOCKS)]
        notes += on_the_rest(lists, set(frame.columns))
        carry(frame, notes, n_elsewhere=elsewhere)
        save(step.folder / RANKING, ranking)
    save_covered(step.folder, frame)
    save(step.output, frame)
