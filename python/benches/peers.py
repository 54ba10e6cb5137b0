"""The lab beside dynesty, nautilus, pocoMC and PyMC's SMC, as a Markdown table.

Each run is added to a file, and a second call goes on from there. Needs Linux.
"""

import argparse
import json
import os
import subprocess
import sys
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from problems import PROBLEMS
from samplers import PEERS

Record = dict[str, Any]
LAB, BUDGETED = "LRDS Lab", "LRDS Lab, budget"
THREADS = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"]


def records(file: Path, problem: str, sampler: str) -> list[Record]:
    every = map(json.loads, file.read_text().splitlines())
    return [own for own in every if (own["problem"], own["sampler"]) == (problem, sampler)]


def thriftiest(file: Path, problem: str) -> int:
    """The fewest evaluations of any peer that finished or, if none did, of any at its cap."""
    by_peer = [own for peer in PEERS if (own := records(file, problem, peer))]
    finished = [own for own in by_peer if not any(run["capped"] for run in own)]
    return int(min(np.mean([run["evaluations"] for run in own]) for own in finished or by_peer))


def run(file: Path, problem: str, sampler: str, seed: int, cap: float) -> None:
    # One run at the cap says all that more of them would.
    if any(own["seed"] == seed or own["capped"] for own in records(file, problem, sampler)):
        return
    budget = [thriftiest(file, problem)] if sampler == BUDGETED else []
    command = [sys.executable, Path(__file__).with_name("trial.py"), problem, sampler, seed, cap]
    output = subprocess.check_output(
        list(map(str, command + budget)), env=os.environ | dict.fromkeys(THREADS, "1"), text=True
    )
    record = {"problem": problem, "sampler": sampler, "seed": seed}
    with file.open("a") as out:
        print(json.dumps(record | json.loads(output.splitlines()[-1])), file=out)


def cells(runs: list[Record]) -> list[str]:
    def column(key: str) -> Any:
        return np.array([run[key] for run in runs])

    capped = next((run for run in runs if run["capped"]), None)
    if capped:
        return ["", "", "", f"over {capped['evaluations']:,}", "hit the cap", ""]
    errors = column("log_z_error")
    return [
        f"{np.sqrt(np.mean(errors**2)):.3f}",
        f"{np.sqrt(np.mean(column('weight_error') ** 2)):.3f}",
        f"{np.sum(np.abs(errors) < 1.96 * column('log_z_stderr'))} of {len(runs)}",
        f"{round(column('evaluations').mean(), -2):,.0f}",
        f"{column('seconds').mean():.2f}",
        ", ".join(sorted(set(column("trust")))),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="holds a line of JSON for each run")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--cap", type=float, default=150, help="seconds for one run")
    parser.add_argument("--samplers", nargs="+", default=[*PEERS, LAB, BUDGETED])
    parser.add_argument("--core", type=int, default=0)
    options = parser.parse_args()
    os.sched_setaffinity(0, [options.core])
    options.file.touch()
    # The budget comes from the peers' runs, so it goes last.
    jobs = product(range(options.seeds), PROBLEMS, options.samplers)
    for seed, problem, sampler in sorted(jobs, key=lambda job: job[2] == BUDGETED):
        run(options.file, problem, sampler, seed, options.cap)
    print(
        "| problem | sampler | log Z error | weight error | covered | evaluations | seconds | trust |"
    )
    print("|---" * 8 + "|")
    for problem, sampler in product(PROBLEMS, options.samplers):
        if runs := records(options.file, problem, sampler):
            print("|", " | ".join([problem, sampler, *cells(runs)]), "|")


if __name__ == "__main__":
    main()
