"""Time some calls of whichever missel is on the path. `release` runs this file as a script."""

import json
import pickle
import sys
import time
from pathlib import Path

import missel


def main(request: Path, answer: Path) -> None:
    function, tables, warm_up, options = pickle.loads(request.read_bytes())
    call, rows = getattr(missel, function), []
    for table in warm_up:  # Imports and compilation are not timed.
        call(table, **options)
    for table in tables:
        began = time.process_time()
        result = call(table, **options)
        seconds, selected = time.process_time() - began, sorted(result.selected)
        rows.append(
            {"seconds": seconds, "selected": selected, "ebic": result.criteria["ebic"].min()}
        )
    answer.write_text(json.dumps(rows))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
