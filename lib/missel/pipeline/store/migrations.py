"""From stored format 1 to format 2.

The tables are the same in both. `Predictor.from_record` reads both layouts of a model.
"""

from typing import Any


def upgrade_json(file_name: str, record: dict[str, Any]) -> dict[str, Any]:
    """A summary of format 1 lists its notes among its warnings, where they stay."""
    return {"notes": [], **record} if file_name == "summary.json" else record


def upgrade_records(node: dict[str, Any]) -> dict[str, Any]:
    """A stage's file of format 1 names the module and class of each record, which are dropped."""
    if node.keys() != {"records"} or len(node["records"]) != 4:
        return node
    _module, _class, count, fields = node["records"]
    return {"records": [None, count, fields]}
