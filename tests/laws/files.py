"""A table in each file format."""

import pyreadstat

WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "parquet": lambda table, path: table.to_parquet(path),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "sav": lambda table, path: pyreadstat.write_sav(table, str(path)),
    "dta": lambda table, path: pyreadstat.write_dta(table, str(path)),
}


def written(table, stem, turn):
    """The path of the table in the format whose turn it is."""
    path = stem.with_suffix("." + list(WRITERS)[turn % len(WRITERS)])
    WRITERS[path.suffix[1:]](table, path)
    return path
