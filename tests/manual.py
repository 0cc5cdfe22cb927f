"""Run a page's examples. `python -m tests.manual PAGE...` rewrites the outputs that it shows."""

import contextlib
import io
import os
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

import missel
from missel import cli, stages
from missel.options.analysis import Options
from missel.options.config import Config
from missel.options.data import FileOptions, Labels
from missel.pipeline.plan.flags import given_options, normalise
from missel.pipeline.plan.yamltext import read_yaml
from missel.report.pages import summarise
from missel.report.prose.naming import labelled
from missel.tables.describe import describe_columns
from missel.tables.read import read_example
from tests.jobs import without_snakemake

_EXAMPLE = re.compile(r"^```(sh|python|r)\n(.*?)^```\n(?:\n```output\n(.*?)^```)?", re.M | re.S)
_NOT_RUN = re.compile(r"\b(make|pip|git|conda|slurm|sbatch)\b|config/")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def examples(page):
    """All but those that install, need a cluster or run for minutes, and R without an output."""
    return [
        found
        for found in _EXAMPLE.finditer(page.read_text())
        if not (found[1] == "sh" and _NOT_RUN.search(found[2]))
        and not (found[1] == "r" and found[3] is None)
    ]


def run(page):
    """Each example with what it prints, run in the current folder. R's need Rscript and mice."""
    for block in blocks(page, "yaml"):
        if named := re.match(r"# (\S+\.yaml)\n", block):
            Path(named[1]).write_text(block)
    names = {}
    for example in examples(page):
        language, code = example[1], example[2]
        if language == "r" and not _has_mice():
            continue
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if language == "python":
                exec(compile(code, page.name, "exec"), names)
            elif language == "r":
                _in_process_of_its_own(["Rscript", "-e", code])
            elif page.parent.name == "analyses":
                _without_the_workflow(code)
            elif page.name == "README.md":
                _in_process_of_its_own(["bash", "-ec", code])
            else:
                _in_this_process(code)
        yield example, printed.getvalue()


def _has_mice():
    with contextlib.suppress(FileNotFoundError):
        probe = "quit(status = system.file(package = 'mice') == '')"
        return not subprocess.run(["Rscript", "-e", probe], check=False).returncode
    return False


def _in_process_of_its_own(command):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command, env=os.environ | {"PATH": path}, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    print(done.stdout, end="")
    _print_warnings(re.findall(r"^Warning: (.*)", done.stderr, re.M))


def _in_this_process(code):
    """Lines of `python -c` and of `missel`, whose output may go to a file."""
    for line in code.splitlines():
        program, *words = shlex.split(line)
        if program == "python":
            exec(words[1], {})
            continue
        assert program == "missel", line
        words, file = (words[:-2], words[-1]) if ">" in words else (words, None)
        with (
            without_snakemake(),
            contextlib.redirect_stdout(io.StringIO()) as printed,
            contextlib.redirect_stderr(io.StringIO()) as said,
        ):
            status = cli.main(words)
        assert status == 0, said.getvalue()
        Path(file).write_text(printed.getvalue()) if file else print(printed.getvalue(), end="")
        _print_warnings(re.findall(r"^Warning: (.*)", said.getvalue(), re.M))


def _without_the_workflow(code):
    """The command's own parser and answer, without the seconds that its jobs and report take."""
    make_table, _, command = code.rpartition("missel run")
    if make_table:
        exec(shlex.split(make_table)[2], {})
    words = shlex.split(command.replace("\\\n", " "))
    flags = cli._parser().parse_args(normalise(["run", *words]))
    if flags.file.suffix == ".yaml":  # Of one analysis of an example, and any external one.
        dataset, *others = Config.parse(read_yaml(flags.file)).datasets.values()
        table, *cohorts = (
            read_example(own.example, FileOptions.parse(own.reading)) for own in (dataset, *others)
        )
        options = dataset.options_of(*dataset.analyses).model_dump(exclude_defaults=True)
        labels = Labels.parse(dataset.wording)
    else:
        table = missel.read_table(flags.file, **given_options(flags, FileOptions))
        options, labels = given_options(flags, Options), Labels.parse(given_options(flags, Labels))
    result = missel.select_variables(table, **options | {"external": None})
    if external := options.get("external"):
        result.options["external"] = external
        found = stages.evaluate(result, *cohorts, Options.parse(options))
        result = stages.add_external(result, found)
    print(summarise(labelled(result, describe_columns(table), labels))[1])
    _print_warnings(result.warnings)


def _print_warnings(warnings):
    for warning in warnings:
        print(textwrap.fill(f"Warning: {warning}", 96, break_on_hyphens=False))


def rewrite(page):
    text = page.read_text()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        outputs = list(run(page))
    for example, printed in reversed(outputs):
        if example[3] is not None:
            shown = re.sub(r" +$", "", printed, flags=re.M)
            text = text[: example.start(3)] + shown + text[example.end(3) :]
    page.write_text(text)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        rewrite(Path(name).resolve())
