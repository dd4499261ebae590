"""python -m benchmarks.command ARGUMENTS: run `mahamari ARGUMENTS`, and say what it cost."""

import json
import sys
import time
from typing import Any
from unittest.mock import patch


def main() -> None:
    started = time.perf_counter()  # before the imports, which a user waits for too
    from benchmarks.measure import peak_megabytes
    from mahamari import cli
    from mahamari.inference import runtime

    runtime.configure()
    from mahamari.inference.target import Target

    advance, chunks = Target.advance, []

    def clocked(*arguments: Any) -> Any:
        chunks.append((time.perf_counter(), time.process_time()))
        return advance(*arguments)

    try:
        with patch.object(Target, "advance", clocked):
            cli.main()
    finally:
        cost = {"seconds": time.perf_counter() - started, "peak_gb": peak_megabytes() / 1024}
        if len(chunks) > 1:
            (first, first_cpu), (last, last_cpu) = chunks[0], chunks[-1]
            cost["seconds_to_sampling"] = first - started
            cost["cores_busy"] = (last_cpu - first_cpu) / (last - first) / runtime.cores()
        print(json.dumps({name: round(x, 2) for name, x in cost.items()}), file=sys.stderr)


if __name__ == "__main__":
    main()
