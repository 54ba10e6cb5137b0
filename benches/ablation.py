"""Prints what each part of the check buys, as a table for docs/accuracy.md."""

import argparse
import json
import math
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from generated import generate

# Each has log Z = 0. The integral of one double well is by quadrature.
WELL = sum(math.exp(-(((cell / 1000) ** 2 - 4) ** 2)) for cell in range(-5000, 5000)) / 1000
TARGETS = {
    "128 wells, 7-D": "(target: Formula(dim: 7, log_density: "
    f'"-sum(i, 0, 6, (x[i]^2 - 4)^2) - {7 * math.log(WELL)}"))',
    "bananas, 29-D": generate(37).preset,
    "turned bananas, 19-D": generate(33).preset,
    "turned skew, 69-D": generate(20).preset,
}
ANNEALING = ["check.warp=false", "check.bridge=Annealing"]
DIFFUSION = ["check.warp=false", "check.bridge=Diffusion"]
BUDGET = ["check.survey=false", "check.evaluations=400000"]
SETTINGS = {
    "the sampler alone": ["check.evaluations=0"],
    "both sides": ["check.survey=false", "check.warp=false", "check.bridge=Direct"],
    "and the survey": ["check.warp=false", "check.bridge=Direct"],
    "and the warp": ["check.bridge=Direct"],
    "and a bridge where needed (the default)": [],
    "annealing in place of the warp": ANNEALING,
    "the diffusion in place of the warp": DIFFUSION,
    "annealing, on a budget": [*ANNEALING, *BUDGET],
    "the diffusion, on a budget": [*DIFFUSION, *BUDGET],
}
# The table's own settings draw these, whatever the answer.
EXPECTED = {"not_surveyed", "out_of_budget"}


def cell(binary: str, preset: str, changes: list[str]) -> str:
    """The error in log Z, its standard error, and the check's evaluations in millions."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "target.ron")
        file.write_text(preset)
        command = [binary, "run", str(file), "--json", "--threads", "1"]
        command += [f"--set={change}" for change in changes]
        report = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    mark = " ⚠" if set(report["warning_codes"]) - EXPECTED else ""
    error = f"{report['log_z']:+.3f} ± {report['log_z_stderr']:.3f}".replace("-", "−")
    return f"{error}{mark}; {report['evaluations']['check'] / 1e6:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    binary = parser.parse_args().binary
    print("| |", " | ".join(TARGETS), "|\n|" + "---|" * (1 + len(TARGETS)))
    with ThreadPoolExecutor(2) as pool:
        rows = {
            name: [pool.submit(cell, binary, preset, changes) for preset in TARGETS.values()]
            for name, changes in SETTINGS.items()
        }
        for name, cells in rows.items():
            print(f"| {name} |", " | ".join(own.result() for own in cells), "|", flush=True)


if __name__ == "__main__":
    main()
