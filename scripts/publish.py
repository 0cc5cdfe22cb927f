"""Link a finished analysis's files into its folder again, since Snakemake has just removed some."""

from missel.pipeline.run.step import Step


def main(step: Step) -> None:
    step.publish()
