"""Print each analysis's answer from its files, so that every run prints the same."""

from dataclasses import dataclass, field
from pathlib import Path

from missel.pipeline.plan.jobs import Plan, Target
from missel.pipeline.run.command import Launch
from missel.pipeline.run.terminal import printable, tell
from missel.pipeline.store.files import read_json
from missel.pipeline.store.publish import ANSWER

_MOST_NOTES = 20


@dataclass
class Answers:
    work: Path
    launch: Launch
    _printed: set[str] = field(default_factory=set)

    def early(self, plan: Plan) -> Target | None:
        """A run's only analysis, once its answer is written and its report is being drawn."""
        targets = [target for target in plan.targets if target.is_analysis]
        if self.launch.quiet or self.launch.flags or self._printed or len(targets) != 1:
            return None
        last = plan.jobs[targets[0].jobs[-1]] if targets[0].jobs else None
        written = last and last.rule == "report" and (self.work / last.id / ANSWER).exists()
        return targets[0] if written else None

    def show(self, target: Target, among_others: bool = False) -> None:
        """With its warnings and notes, which go to standard error."""
        if target.folder in self._printed:
            return
        folder, gap = self.work / target.jobs[-1], "\n" * bool(self._printed)
        self._printed.add(target.folder)
        answer = (folder / ANSWER).read_text(encoding="utf-8")
        print(printable(f"{gap}{target.folder}\n{answer}"), end="", flush=True)
        summary, where = read_json(folder / "summary.json"), f" in {target.folder}" * among_others
        for warning in summary["warnings"]:
            tell(f"Warning{where}: {warning}")
        for note in summary["notes"][:_MOST_NOTES]:
            tell(f"Note{where}: {note}")
        if more := len(summary["notes"][_MOST_NOTES:]):
            tell(f"Note{where}: {more:,} more are in summary.json.")

    def show_finished(self, plan: Plan) -> None:
        targets = [] if self.launch.quiet else plan.finished_analyses(self.work)
        for target in targets:
            self.show(target, len(targets) > 1)
        if len(targets) == 1:
            tell(f"Report: {self.launch.out / targets[0].folder / 'report.html'}")
        elif targets:
            tell(f"Reports: {self.launch.out / plan.index.output}")
