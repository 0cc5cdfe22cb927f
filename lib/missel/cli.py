"""The command: `missel run`, `rerun`, `init`, `predict` and `evaluate`."""

import argparse
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from missel import __version__
from missel.messages import InputError, note_lines, suggest
from missel.options.analysis import Options
from missel.options.config import Dataset, folder_name
from missel.options.data import FileOptions, Labels, TableOptions
from missel.pipeline.plan.flags import SYNTAX, add_flags, given_options, normalise
from missel.pipeline.plan.project import Project
from missel.pipeline.run import launch
from missel.pipeline.run.command import Launch, find_profile
from missel.pipeline.run.signals import Stopped
from missel.pipeline.run.step import explain
from missel.pipeline.run.terminal import prepare_output, tell

if TYPE_CHECKING:
    import pandas as pd

_RUN_USAGE = """missel run TABLE --outcome COLUMN [options]
       missel run CONFIG.yaml [--out DIR] [--cores N] [--dry-run] [-- SNAKEMAKE FLAGS]"""


class _Parser(argparse.ArgumentParser):
    """A parser whose complaints are one line, like every other mistake's."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")

    def format_help(self) -> str:
        for flag in self._actions:
            if describe := getattr(flag, "describe", None):
                flag.help = describe()
        return super().format_help()

    def refuse(self, word: str) -> NoReturn:
        if not word.startswith("-"):
            self.error(f"unexpected argument {word!r}")
        flag = word.partition("=")[0]
        hint = suggest(flag, self._option_string_actions) or f" See `{self.prog} --help`."
        raise InputError(f"Unknown option {flag!r}.{hint}")


def main(words: Sequence[str] | None = None) -> int:
    """Return the exit status: 2 after a user's mistake, 1 after any other failure."""
    words = list(sys.argv[1:] if words is None else words)
    cut = words.index("--") if "--" in words else len(words)
    try:
        flags, unknown = _parser().parse_known_args(normalise(words[:cut]))
        flags.snakemake = words[cut + 1 :]
        for word in unknown or (flags.snakemake if flags.command not in (_run, _rerun) else ()):
            flags.parser.refuse(word)
        prepare_output(is_data=flags.command not in (_run, _rerun))
        status: int = flags.command(flags)
        sys.stdout.flush()
    except BrokenPipeError:  # A reader such as `head` has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, OSError, MemoryError) as error:
        tell(f"Error: {explain(error)}")
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt as stop:
        with suppress(OSError):  # The terminal may be gone.
            tell("Interrupted. The same command goes on from the last finished stage.")
        return 128 + stop.number if isinstance(stop, Stopped) else 130
    return status


def _parser() -> _Parser:
    parser = _Parser(prog="missel", description="Variable selection for data with missing values.")
    parser.add_argument("--version", action="version", version=f"missel {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(function: object, name: str, text: str, usage: str) -> argparse.ArgumentParser:
        style = argparse.RawDescriptionHelpFormatter
        added = commands.add_parser(
            name, help=text, description=text, usage=usage, epilog=SYNTAX, formatter_class=style
        )
        added.allow_abbrev = False
        added.set_defaults(command=function, parser=added)
        return added

    run = command(_run, "run", "Analyse a table, or all that a config names.", _RUN_USAGE)
    run.add_argument("file", type=Path, metavar="TABLE or CONFIG.yaml")
    _add_launch_flags(run, out="results")
    run.add_argument("-n", "--dry-run", action="store_true", help="Check, list the jobs, run none.")
    add_flags(run.add_argument_group("options of a table's analysis"), Options)
    add_flags(run.add_argument_group("options for reading the table"), FileOptions)
    add_flags(run.add_argument_group("options for the report's words"), Labels)

    text = "Compute stored results again, and say whether the numbers agree."
    rerun = command(_rerun, "rerun", text, "missel rerun DIR [--out DIR] [--data DIR] [--cores N]")
    rerun.add_argument("folder", type=Path, metavar="DIR", help="Results, or one analysis's.")
    rerun.add_argument(
        "--data",
        type=Path,
        action="append",
        default=[],
        metavar="DIR",
        help="Where moved tables are now.",
    )
    _add_launch_flags(rerun, out="rerun")

    init = command(_init, "init", "Print a config for a table.", "missel init TABLE [options]")
    init.add_argument("file", type=Path, metavar="TABLE")
    init.add_argument("--outcome", metavar="COLUMN", help="The column to explain.")
    add_flags(init.add_argument_group("options for reading the table"), FileOptions)

    usage = "missel predict DIR/DATASET/ANALYSIS TABLE [--times T,...] [--interval KIND] [options]"
    predict = command(_predict, "predict", "Print a prediction for each row, as CSV.", usage)
    _add_model_flags(predict, "give the probability of survival to these times.")
    predict.add_argument("--risk", action="store_true", help="With --times: the event's risk.")
    predict.add_argument(
        "--interval",
        choices=("confidence", "prediction"),
        help="Add 95%% limits: of what is predicted, or of a row's own Gaussian outcome.",
    )

    usage = "missel evaluate DIR/DATASET/ANALYSIS TABLE [--times T,...] [--report FILE] [options]"
    text = "Print how well a model predicts another table's outcomes, as CSV."
    evaluate = command(_evaluate, "evaluate", text, usage)
    _add_model_flags(evaluate, "check the risks by these times.")
    _add_numbers(evaluate, "--thresholds", "P", "The risks at which net benefit is given.")
    evaluate.add_argument("--report", type=Path, metavar="FILE", help="Write a page with plots.")
    return parser


def _add_model_flags(parser: argparse.ArgumentParser, times: str) -> None:
    parser.add_argument("analysis", type=Path, metavar="DIR/DATASET/ANALYSIS")
    parser.add_argument("file", type=Path, metavar="TABLE")
    _add_numbers(parser, "--times", "T", f"For a Cox model: {times}")
    reading = parser.add_argument_group("options for reading the table")
    add_flags(
        reading, FileOptions, skip=TableOptions.model_fields.keys() - {"missing_codes", "join"}
    )


def _add_numbers(parser: argparse.ArgumentParser, flag: str, metavar: str, text: str) -> None:
    parser.add_argument(flag, nargs="+", action="extend", type=_numbers, metavar=metavar, help=text)


def _add_launch_flags(parser: argparse.ArgumentParser, out: str) -> None:
    parser.add_argument("--out", type=Path, default=out, metavar="DIR", help=f"Default: {out}.")
    parser.add_argument("--cores", type=int, metavar="N", help="Default: the profile's, or all.")
    parser.add_argument("--profile", metavar="NAME", help="slurm, or a Snakemake profile's folder.")
    parser.add_argument("--verbose", action="store_true", help="Show Snakemake's own messages.")


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"should be numbers such as 12,36, not {text!r}") from None


def _run(flags: argparse.Namespace) -> int:
    settings = replace(_launch(flags), dry_run=flags.dry_run)
    return launch.run(_project(flags), settings)


def _rerun(flags: argparse.Namespace) -> int:
    from missel.pipeline.rerun.command import rerun

    return rerun(flags.folder, _launch(flags), flags.data)


def _launch(flags: argparse.Namespace) -> Launch:
    if flags.cores is not None and flags.cores < 1:
        raise InputError(f"--cores should be at least 1, not {flags.cores}.")
    profile = find_profile(flags.profile) if flags.profile else None
    return Launch(flags.out, flags.cores, profile, verbose=flags.verbose, flags=flags.snakemake)


def _project(flags: argparse.Namespace) -> Project:
    path: Path = flags.file
    options = given_options(flags, Options)
    reading = given_options(flags, FileOptions) | given_options(flags, Labels)
    if path.suffix.lower() in (".yaml", ".yml"):
        for name in (*options, *reading):
            raise InputError(f"With a config, option {name!r} goes into {path}, not on the line.")
        return Project.read(path)
    if not path.is_file():
        from missel.tables.read import read_table

        if not path.exists() or path.is_dir():
            read_table(path, FileOptions())  # It says what is wrong, and suggests a name.
        raise InputError(f"{path} is not an ordinary file. Save the table to one first.")
    source = {"path": str(path.absolute()), "types": Options.parse(options).types}
    dataset = reading | source | {"analyses": {"main": options}}
    Dataset.parse(dataset)  # So that a mistake is not said to be in a config.
    return Project({"datasets": {_dataset_name(path): dataset}}, str(path), "")


def _dataset_name(path: Path) -> str:
    packed = path.suffix.lower() in (".gz", ".bz2", ".xz")
    return folder_name(Path(path.stem).stem if packed else path.stem)


def _init(flags: argparse.Namespace) -> int:
    from missel.pipeline.plan.template import config_template

    reading = given_options(flags, FileOptions)
    print(config_template(_dataset_name(flags.file), flags.file, reading, flags.outcome), end="")
    return 0


def _predict(flags: argparse.Namespace) -> int:
    from missel.pipeline.store.model import predict_file

    times, reading = _joined(flags.times), given_options(flags, FileOptions)
    if flags.risk and times is None:
        raise InputError("A risk is that by some time. Give --times too, as in `--times 12,60`.")
    with _telling_warnings():
        found = predict_file(flags.analysis, flags.file, reading, times, flags.risk, flags.interval)
    table = found.to_frame("prediction") if found.ndim == 1 else found
    if times:
        table = table.rename(columns="{:.15g}".format, level=table.columns.nlevels - 1)
    if table.columns.nlevels > 1:  # A time or a level stands alone, or before its limits' names.
        names = [own + f" {part}" * (part != "estimate") for part, own in table.columns.tolist()]
        table = table.set_axis(names, axis=1)
    elif flags.interval:
        table = table.rename(columns={"estimate": "prediction"})
    _print_csv(table)
    return 0


def _evaluate(flags: argparse.Namespace) -> int:
    from missel.pipeline.store.files import write_text
    from missel.pipeline.store.model import evaluate_file

    if flags.report and flags.report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report names a web page, such as report.html, not {flags.report}.")
    times, thresholds = _joined(flags.times), _joined(flags.thresholds)
    reading = given_options(flags, FileOptions)
    with _telling_warnings():
        found = evaluate_file(flags.analysis, flags.file, reading, times, thresholds)
    for line in note_lines(found.notes):
        tell(line)
    if flags.report:
        from missel.report.sections.evaluation import render_evaluation

        model = " / ".join(flags.analysis.absolute().parts[-2:])
        write_text(flags.report, render_evaluation(found, model, flags.file.name))
    _print_csv(found.measures.reset_index())
    return 0


def _joined(lists: list[list[float]] | None) -> list[float] | None:
    return [number for own in lists for number in own] if lists else None


@contextmanager
def _telling_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: tell(f"Warning: {message}")
        yield


def _print_csv(table: "pd.DataFrame") -> None:
    from missel.pipeline.store.csvtext import as_text

    as_text(table, for_programs=True).to_csv(sys.stdout, index=False, lineterminator="\n")
