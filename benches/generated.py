"""Runs LRDS Lab on generated densities with known answers, and scores it. See docs/accuracy.md.

Each is a mixture of two to four normalised modes, so log Z is 0 and the weights are known.
"""

import argparse
import json
import math
import random
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

FAMILIES = ["skewed", "curved", "bounded", "heavy-tailed"]
# The modes lie this far apart along x0, so that next to no mass lies in another's basin.
SPACING = 90.0


@dataclass
class Target:
    family: str
    dim: int
    weights: list[float]
    # Each mode's place along x0, by which a run's modes are told apart.
    places: list[float]
    preset: str


@dataclass
class Score:
    family: str
    is_right: bool
    trust: str
    # Errors over their standard errors: of log Z, and of the first mode's weight.
    z_scores: list[float]
    evaluations: int
    line: str


def log_uniform(rng: random.Random, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def bounded_mode(rng: random.Random, dim: int, place: float) -> tuple[list[str], list[float]]:
    """A product of beta laws on the unit box. Some of them peak on a bound."""
    size = log_uniform(rng, 6, 60)
    terms, centre = [], []
    for axis in range(dim):
        mean = place if axis == 0 else rng.uniform(0.15, 0.85)
        total = rng.uniform(900, 3000) if axis == 0 else size * log_uniform(rng, 0.7, 1.4)
        a, b = max(1.0, mean * total), max(1.0, (1 - mean) * total)
        log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
        terms.append(f"{a - 1} * log(x{axis}) + {b - 1} * log(1 - x{axis}) - ({log_beta})")
        centre.append(a / (a + b))
    return terms, centre


def unbounded_mode(
    rng: random.Random, family: str, dim: int, place: float, is_turned: bool
) -> tuple[list[str], list[float]]:
    """Standard coordinates are scaled, perhaps turned in pairs, and moved to the mode's centre."""
    width = log_uniform(rng, 0.4, 2.0)
    centre = [place] + [rng.uniform(-6, 6) for _ in range(dim - 1)]
    scales = [width * log_uniform(rng, 0.7, 1.4) for _ in range(dim)]
    offsets = [f"(x{axis} - ({centre[axis]}))" for axis in range(dim)]
    for axis in range(0, dim - 1, 2) if is_turned else []:
        angle = rng.uniform(0, math.tau)
        cos, sin, u, v = math.cos(angle), math.sin(angle), offsets[axis], offsets[axis + 1]
        offsets[axis : axis + 2] = f"({cos} * {u} + {sin} * {v})", f"({cos} * {v} - ({sin}) * {u})"
    z = [f"({offset} / {scale})" for offset, scale in zip(offsets, scales)]

    terms = [str(-sum(map(math.log, scales)))]
    freedom, bend = rng.uniform(3, 8), rng.uniform(0.2, 0.7)
    for axis in range(dim):
        if family == "skewed":
            signed = f"({rng.choice([-1, 1])} * {z[axis]})"
            terms.append(f"({signed} - exp({signed}))")
        elif family == "curved":
            mean = f"{bend} * {z[axis - 1]}^2" if axis % 2 else "0"
            terms.append(f"normal_lpdf({z[axis]}, {mean}, 1)")
        else:
            half = (freedom + 1) / 2
            peak = math.lgamma(half) - math.lgamma(freedom / 2) - math.log(freedom * math.pi) / 2
            terms.append(f"({peak} - {half} * log(1 + {z[axis]}^2 / {freedom}))")
    return terms, centre


def generate(number: int, max_dim: int = 100) -> Target:
    """Every other target of a family has start points, and every third is turned."""
    rng = random.Random(number)
    family, turn = FAMILIES[number % 4], number // 4
    dim = round(log_uniform(rng, 2, max_dim))
    count = rng.randint(2, 4)
    masses = [log_uniform(rng, 0.03, 1) for _ in range(count)]
    weights = [mass / sum(masses) for mass in masses]
    if family == "bounded":
        places = [(mode + 0.5) / count for mode in range(count)]
        modes = [bounded_mode(rng, dim, place) for place in places]
    else:
        places = [SPACING * (mode - rng.uniform(0.9, 1.1)) for mode in range(count)]
        modes = [unbounded_mode(rng, family, dim, place, turn % 3 == 2) for place in places]

    parts = [" + ".join([str(math.log(own)), *terms]) for own, (terms, _) in zip(weights, modes)]
    fields = [f"dim: {dim}", f'log_density: "logsumexp({", ".join(parts)})"']
    if family == "bounded":
        fields.append(f"coordinates: [{'(min: 0, max: 1), ' * dim}]")
    if turn % 2 == 0:
        fields.append(f"starts: {[centre for _, centre in modes]}")
    return Target(family, dim, weights, places, f"(target: Formula({', '.join(fields)}))")


def score(number: int, max_dim: int, command: list[str]) -> Score:
    target = generate(number, max_dim)
    name = f"{number:3} {target.family:12} {target.dim:3}-D"
    with tempfile.TemporaryDirectory() as folder:
        preset = Path(folder, "target.ron")
        preset.write_text(target.preset)
        arguments = [*command, "--seed", str(number), str(preset)]
        done = subprocess.run(arguments, capture_output=True, text=True, check=False)
    if done.returncode:
        return Score(target.family, False, "refused", [], 0, f"{name} {done.stderr.strip()}")
    report = json.loads(done.stdout)

    found, errors = [0.0] * len(target.places), [0.0] * len(target.places)
    estimate = report["mode_weights"]
    for mode, weight, error in zip(report["modes"], estimate["weighted"], estimate["stderr"]):
        distances = [abs(mode["location"][0] - place) for place in target.places]
        nearest = distances.index(min(distances))
        found[nearest] += weight
        errors[nearest] = math.hypot(errors[nearest], error)
    log_z, stderr = report["log_z"], report["log_z_stderr"]
    is_right = abs(log_z) < min(0.05, 5 * stderr) + 0.005 and all(
        abs(got - true) < min(0.015, 0.2 * true) for got, true in zip(found, target.weights)
    )
    z_scores = [log_z / stderr, (found[0] - target.weights[0]) / (errors[0] or 1e-300)]
    line = (
        f"{name} {'right' if is_right else 'WRONG'} {report['trust']:9}"
        f" log Z {log_z:+.4f} ± {stderr:.4f}, z {z_scores[0]:+.1f} {z_scores[1]:+.1f},"
        f" {report['seconds']['total']:4.1f} s, {report['estimator']} {report['warning_codes']}"
    )
    evaluations = report["evaluations"]["total"]
    return Score(target.family, is_right, report["trust"], z_scores, evaluations, line)


def summarise(name: str, scores: list[Score]) -> bool:
    """Prints a row, and returns whether it meets the goals. Error bars count where none warned."""

    def count(test: Callable[[Score], bool]) -> int:
        return sum(map(test, scores))

    right = count(lambda own: own.is_right)
    alarms = count(lambda own: own.is_right and own.trust != "sound")
    deceived = count(lambda own: not own.is_right and own.trust == "sound")
    z_scores = [z for own in scores if own.trust == "sound" for z in own.z_scores] or [math.nan]
    coverage = sum(abs(z) < 1.96 for z in z_scores) / len(z_scores)
    spread = math.hypot(*z_scores) / math.sqrt(len(z_scores))
    median = sorted(own.evaluations for own in scores)[len(scores) // 2]
    print(
        f"{name:12} right {right}/{len(scores)}, {alarms} of them warn; wrong and sound {deceived};"
        f" coverage {coverage:.0%}; RMS z {spread:.3g}; median evaluations {median:.2g}"
    )
    least_coverage, most_spread = (0.92, 1.2) if name == "all" else (0.88, 1.3)
    is_calibrated = coverage >= least_coverage and 0.7 <= spread <= most_spread
    return is_calibrated and not deceived and right >= max(0.85 * len(scores), 20 * alarms)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--first", type=int, default=0, help="the first target's number")
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--max-dim", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=2, help="runs at a time, each on one thread")
    parser.add_argument("--set", action="append", default=[], help="passed on to `lrds-lab run`")
    options = parser.parse_args()
    command = [options.binary, "run", "--json", "--threads", "1"]
    command += [f"--set={change}" for change in options.set]

    scores = []
    numbers = range(options.first, options.first + options.count)
    with ThreadPoolExecutor(options.jobs) as pool:
        for own in pool.map(lambda number: score(number, options.max_dim, command), numbers):
            print(own.line, flush=True)
            scores.append(own)
    groups = {name: [own for own in scores if own.family == name] for name in FAMILIES}
    met = [summarise(name, group) for name, group in {**groups, "all": scores}.items() if group]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
