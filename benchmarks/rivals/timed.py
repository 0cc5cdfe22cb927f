"""Time some calls of whichever missel is on the path. `release` runs this file as a script."""

import json
import pickle
import sys
import time
from pathlib import Path

import missel


def main() -> None:
    """Read a pickled request a line, and answer each with a line of JSON."""
    for line in sys.stdin:
        function, table, options = pickle.loads(Path(line.strip()).read_bytes())
        began = time.process_time()
        result = getattr(missel, function)(table, **options)
        seconds, ebic = time.process_time() - began, result.criteria["ebic"].min()
        answer = {"seconds": seconds, "selected": sorted(result.selected), "ebic": ebic}
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    main()
