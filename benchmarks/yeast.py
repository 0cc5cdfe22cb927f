"""The graph of the whole yeast genome, by the command, from the downloaded file to the report."""

import json
import os
import resource
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_info

import missel
from benchmarks.command import seconds
from benchmarks.harness import PAPERS, Sheet, arguments, in_new_process, paper_table, publish
from missel.pipeline.plan.yamltext import read_yaml

PAIRS = [{"YHR215W", "YAR071W"}, {"YDR343C", "YDR342C"}, {"YHR055C", "YHR053C"}]
TEXT = """
# The yeast genome

Expression of 6,152 genes on 173 arrays, with 3% of the cells missing (Gasch et al., 2000). The
command runs the `yeast` analysis of `config/papers.yaml` on two cores, report included. The GEMS
paper (section 7.3) reports 8,703 edges after 15,565 seconds on its own hardware. The work is almost
all serial, so on an idle machine the wall time is about the CPU time.
"""
AGREEMENT = """
The same graph on other processors, and from a table whose rows and columns are shuffled and whose
names are dealt anew. `shared` is the share of the edges of either this graph or the command's that
are in both, and `difference` the largest between their partial correlations.
"""
OLD_NODE = {
    "OPENBLAS_CORETYPE": "Sandybridge",
    "NUMBA_CPU_NAME": "sandybridge",
    "NUMBA_CPU_FEATURES": "",
}
"""Neither BLAS nor missel's compiled code then fuses a multiplication with an addition."""


def run(folder: Path) -> tuple[float, float]:
    config = folder / "config.yaml"
    config.write_text(json.dumps({"datasets": {"yeast": read_yaml(PAPERS)["datasets"]["yeast"]}}))
    return seconds(["-m", "missel", "run", config, "--out", folder, "--cores", "2"])


def select(shuffle: int | None) -> tuple[pd.DataFrame, str]:
    """The edges under the genes' own names, and the BLAS kernel that was in use."""
    table = paper_table("yeast")
    genes = dict(zip(table.columns, table.columns, strict=True))
    if shuffle is not None:
        rng = np.random.default_rng(shuffle)
        table = table.sample(frac=1, random_state=rng).sample(frac=1, axis=1, random_state=rng)
        genes = dict(zip(rng.permutation(table.columns), table.columns, strict=True))
    edges = missel.select_graph(table.set_axis(list(genes), axis=1), progress=False).edges
    kernels = {found["architecture"] for found in threadpool_info() if found["user_api"] == "blas"}
    named = {end: edges[end].map(genes) for end in ("source", "target")}
    return edges.assign(**named), ", ".join(sorted(kernels))


def by_pair(edges: pd.DataFrame) -> pd.Series:
    ends = np.sort(edges[["source", "target"]].to_numpy(), axis=1)
    return edges["partial_correlation"].set_axis(pd.MultiIndex.from_arrays(ends.T))


def agreement(edges: pd.DataFrame, seed: int) -> pd.DataFrame:
    runs = {
        "as it is": ({"OPENBLAS_CORETYPE": "Haswell"}, None),
        "as it is, with code compiled for that processor": (OLD_NODE, None),
        "shuffled": ({}, seed),
    }
    rows = []
    for name, (environment, shuffle) in runs.items():
        with tempfile.TemporaryDirectory() as cache:
            own = {"NUMBA_CACHE_DIR": cache} if environment is OLD_NODE else {}
            with patch.dict(os.environ, environment | own):
                (other, kernel), _ = in_new_process(select, shuffle)
        differences = (by_pair(edges) - by_pair(other)).abs()
        hub = pd.concat([other["source"], other["target"]]).value_counts().idxmax()
        shared = f"{differences.notna().mean():.2%}"
        rows.append((kernel, name, len(other), shared, differences.max(), hub))
    names = ["BLAS kernel", "table", "edges", "shared", "difference", "top hub"]
    return pd.DataFrame(rows, columns=names)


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
        "top hub": summary["hubs"][0],
        "converged": summary["converged"],
        "CPU seconds": round(cpu),
        "wall seconds": round(wall),
        "largest process, GB": resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20,
    }
    load = os.getloadavg()[0]
    agreed = agreement(edges, flags.seed)
    edges.insert(0, "rank", edges.index + 1)
    named = edges[["source", "target"]].apply(lambda pair: set(pair) in PAIRS, axis=1)
    edges["in the paper's top three"] = named.map({True: "yes", False: ""})
    publish(
        "yeast",
        flags,
        TEXT,
        pd.DataFrame([figures]),
        f"The load average was {load:.1f}. Above 2, other work inflates wall times.",
        AGREEMENT,
        agreed,
        "The paper's three strongest pairs. It prints them with the sign of the precision matrix, "
        "which is the opposite of the correlation's.",
        edges[named].drop(columns="in the paper's top three"),
        Sheet("edges", "with the ten strongest edges", edges[named | (edges["rank"] <= 10)]),
        "The result's warnings:",
        "\n".join(f"- {warning}" for warning in summary["warnings"]) or "none.",
    )


if __name__ == "__main__":
    main()
