"""The graph of the whole yeast genome, by the command, from the downloaded file to the report."""

import json
import resource
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.command import seconds
from benchmarks.harness import PAPERS, arguments, publish
from missel.pipeline.plan.yamltext import read_yaml

PAIRS = [{"YHR215W", "YAR071W"}, {"YDR343C", "YDR342C"}, {"YHR055C", "YHR053C"}]
TEXT = """
# The yeast genome

Expression of 6,152 genes on 173 arrays, with 3% of the cells missing (Gasch et al., 2000). The
command runs the `yeast` analysis of `config/papers.yaml` on two cores, report included. The GEMS
paper (section 7.3) reports 8,703 edges after 15,565 seconds on its own hardware. The work is almost
all serial, so on an idle machine the wall time is about the CPU time.
"""


def run(folder: Path) -> tuple[float, float]:
    config = folder / "config.yaml"
    config.write_text(json.dumps({"datasets": {"yeast": read_yaml(PAPERS)["datasets"]["yeast"]}}))
    return seconds(["-m", "missel", "run", config, "--out", folder, "--cores", "2"])


def main() -> None:
    flags = arguments(__doc__, replicates=1)
    times = []
    for _ in range(flags.replicates):
        with tempfile.TemporaryDirectory() as scratch:
            times.append(run(Path(scratch)))
            edges = pd.read_csv(Path(scratch, "yeast", "main", "edges.csv"))
            summary = json.loads(Path(scratch, "yeast", "main", "summary.json").read_text())
    wall, cpu = pd.DataFrame(times).median()
    figures = {
        "edges": len(edges),
        "genes with an edge": len(summary["selected"]),
        "converged": summary["converged"],
        "CPU seconds": round(cpu),
        "wall seconds": round(wall),
        "largest process, GB": resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20,
    }
    edges.insert(0, "rank", edges.index + 1)
    named = edges[["source", "target"]].apply(lambda pair: set(pair) in PAIRS, axis=1)
    edges["in the paper's top three"] = named.map({True: "yes", False: ""})
    publish(
        "yeast",
        flags,
        TEXT,
        pd.DataFrame([figures]),
        "The ten strongest edges, and any other of the paper's three pairs. The paper prints these "
        "with the sign of the precision matrix, which is the opposite of the correlation's.",
        edges[named | (edges["rank"] <= 10)],
        "The result's warnings:",
        "\n".join(f"- {warning}" for warning in summary["warnings"]) or "none.",
    )


if __name__ == "__main__":
    main()
