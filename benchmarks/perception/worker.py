"""The process that does one job, in the job's folder.

Standard input carries the config. Standard output carries the count of steps done, and nothing
else. If the bench that reads it is killed, the next count breaks the pipe, so no orphan trains on.
"""

import json
import os
import sys
from pathlib import Path

from simgen.errors import SimgenError

from .jobs import BAD_INPUT, RESULT_FILE


def main(action: str) -> None:
    counts = os.fdopen(os.dup(sys.stdout.fileno()), "w", buffering=1)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # mmengine logs to standard output
    from .plugin import training

    work = {"train": training.train, "compare": training.compare}[action]
    try:
        result = work(sys.stdin.buffer.read().decode(), lambda done: print(done, file=counts))
    except SimgenError as error:
        print(f"\n{error}", flush=True)
        sys.exit(BAD_INPUT)
    Path(RESULT_FILE).write_text(json.dumps(result), "utf-8")


if __name__ == "__main__":
    main(sys.argv[1])
