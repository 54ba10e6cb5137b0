"""One run of one sampler, on one core, as a line of JSON.

python trial.py PROBLEM SAMPLER SEED CAP_SECONDS [MAX_EVALUATIONS]
"""

import json
import os
import sys
import time
from dataclasses import replace
from multiprocessing import RawValue

import numpy as np
from problems import PROBLEMS, Array
from samplers import PEERS, lab


def seconds() -> float:
    """Processor time, with that of any children."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def main(name: str, sampler: str, seed: str, cap: str, *budget: str) -> None:
    problem = PROBLEMS[name]()
    run = PEERS[sampler]() if sampler in PEERS else lab(*map(int, budget))
    count = RawValue("q", 0)
    start = seconds()

    def finish(**record: object) -> None:
        record |= {"evaluations": count.value, "seconds": seconds() - start}
        print(json.dumps(record), flush=True)
        os._exit(0)

    def counted(u: Array) -> Array:
        count.value += len(u)
        if (len(u) > 1 or count.value % 1024 == 0) and seconds() - start > float(cap):
            finish(capped=True)
        with np.errstate(all="ignore"):
            return problem.log_likelihood(u)

    answer = run(replace(problem, log_likelihood=counted), int(seed))
    weights = np.exp(answer.log_weights - answer.log_weights.max())
    found = np.bincount(problem.region(answer.points), weights, len(problem.weights))
    finish(
        capped=False,
        log_z_error=float(answer.log_z - problem.log_z),
        log_z_stderr=float(answer.log_z_stderr),
        weight_error=float(np.abs(found / found.sum() - problem.weights).max()),
        trust=answer.trust,
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
