"""From stored formats 1 and 2 to format 3.

The tables are the same in all, and later formats only add some. `Predictor.from_record` gives their
defaults to the parts of a model that format 1 lacks.
"""

from typing import Any


def upgrade_json(file_name: str, record: dict[str, Any]) -> dict[str, Any]:
    """A summary of format 1 lists its notes among its warnings, where they stay."""
    if file_name == "summary.json" and record["format_version"] < 2:
        return {"notes": [], **record}
    if file_name == "model.json" and record["format_version"] < 3 and record["predictor"]:
        return record | {"predictor": _with_derived_terms(record["predictor"])}
    return record


def _with_derived_terms(predictor: dict[str, Any]) -> dict[str, Any]:
    """Before format 3, a spline is the product of a column that has knots with itself."""
    columns, pairs = predictor["columns"], predictor["products"]
    derived = [[a] if a == b and columns[a].get("knots") else [a, b] for a, b in pairs]
    return {key: own for key, own in predictor.items() if key != "products"} | {"derived": derived}


def upgrade_records(node: dict[str, Any]) -> dict[str, Any]:
    """For a node of an earlier format's stage file.

    Format 1 names the module and class of each record, which are dropped. So are the fields that a
    class has lost, where they are empty. Any other record that has changed is a cache to renew.
    """
    if node.keys() != {"records"}:
        return node
    *name, count, fields = node["records"]
    empty = {"products": [[]], "exposure": [None], "exposure_columns": [{"dict": [[], []]}]}
    kept = {field: values for field, values in fields.items() if values != empty.get(field)}
    return {"records": [name[0] if len(name) == 1 else None, count, kept]}
