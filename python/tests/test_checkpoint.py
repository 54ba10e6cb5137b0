import math
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from densities import Counted, assert_right, two_modes

import lrds_lab


class Stopping(Counted):
    def __init__(self, function, after=math.inf):
        super().__init__(function)
        self.after = after

    def __call__(self, x):
        if self.count > self.after:
            raise KeyboardInterrupt
        return super().__call__(x)


@pytest.fixture
def options(tmp_path):
    return {"dim": 2, "checkpoint": tmp_path / "run.db"}


def answers(path):
    with closing(sqlite3.connect(path)) as file:
        return set(file.execute("select * from answers"))


def bump(x, at=0, width=1):
    return -0.5 * (((x - at) / width) ** 2).sum(1) - 2 * math.log(width)


@pytest.mark.parametrize("vectorized", [True, False])
def test_an_interrupted_run_resumes_to_the_same_answer(options, vectorized):
    options |= {"max_evaluations": 20_000, "vectorized": vectorized}
    whole = lrds_lab.sample(two_modes, **options | {"checkpoint": None})
    with pytest.raises(KeyboardInterrupt):
        lrds_lab.sample(Stopping(two_modes, 9000), **options)
    # About one stored answer in sixteen is computed again.
    for stored in (9000, whole.evaluations):
        density = Stopping(two_modes)
        assert np.array_equal(lrds_lab.sample(density, **options).samples, whole.samples)
        assert density.count <= whole.evaluations - stored + stored / 12


@pytest.mark.parametrize(
    "edit", [{"cut": -2.5}, {"weight": 1}, {"at": 0.5}, {"constant": -1e7 + 0.001}]
)
def test_an_edit_to_its_numbers_shows_in_the_stored_values(options, edit):
    def density(cut=-np.inf, weight=0, at=0, constant=-1e7):
        def log_density(x):
            both = np.logaddexp(bump(x, at), np.log(weight) + bump(x, 6, 0.2))
            return np.where(x[:, 0] > cut, both + constant, -np.inf)

        return log_density

    lrds_lab.sample(density(), **options)
    before = answers(options["checkpoint"])
    with pytest.raises(ValueError, match="is of another density"):
        lrds_lab.sample(density(**edit), **options)
    assert answers(options["checkpoint"]) == before


def test_an_edit_to_its_code_is_refused_however_little_it_changes(options):
    def defined(helper):
        scope = {"bump": bump, "np": np}
        exec(f"{helper}\ndef density(x): return helper(x)", scope)  # noqa: S102
        return scope["density"]

    first = lrds_lab.sample(defined("def helper(x): return bump(x)"), **options)
    commented = defined("\ndef helper(x):\n    # A normal.\n    return bump(x)")
    assert lrds_lab.sample(commented, **options).log_z == first.log_z
    edited = defined("def helper(x): return np.where(x[:, 0] == 0.123, 9, bump(x))")
    with pytest.raises(ValueError, match=r"`helper` has changed.*trust_checkpoint=True"):
        lrds_lab.sample(edited, **options)
    assert lrds_lab.sample(edited, trust_checkpoint=True, **options).log_z == first.log_z
    with pytest.raises(ValueError, match="is of another density"):
        lrds_lab.sample(lambda x: bump(x), **options | {"dim": 3})


def test_a_checkpoint_of_format_1_still_serves_and_loses_nothing(tmp_path):
    path = shutil.copy(Path(__file__).parents[2] / "tests/fixtures/checkpoint-v1.db", tmp_path)
    before, stored = Path(path).read_bytes(), answers(path)
    options = {"dim": 2, "max_evaluations": 3000, "checkpoint": path}
    with pytest.raises(ValueError, match="another density"):
        lrds_lab.sample(lambda x: two_modes(x) + 0.001, **options)
    assert Path(path).read_bytes() == before
    assert_right(lrds_lab.sample(two_modes, **options))
    assert stored and stored <= answers(path)


@pytest.mark.parametrize("lost", [1, 4096, 50_001])
def test_a_checkpoint_that_is_cut_is_refused(options, lost):
    lrds_lab.sample(two_modes, **options)
    cut = options["checkpoint"].read_bytes()[:-lost]
    options["checkpoint"].write_bytes(cut)
    with pytest.raises(ValueError, match=r"run\.db: .* cut short"):
        lrds_lab.sample(two_modes, **options)
    assert options["checkpoint"].read_bytes() == cut


def test_a_checkpoint_in_use_by_another_process_is_refused(options):
    other = f"import lrds_lab; lrds_lab.sample(abs, 2, checkpoint={str(options['checkpoint'])!r})"
    outputs = []

    def density(x):
        if not outputs:
            command = [sys.executable, "-c", other]
            outputs.append(subprocess.run(command, capture_output=True, text=True, check=False))
        return two_modes(x)

    assert_right(lrds_lab.sample(density, **options))
    assert "OSError" in outputs[0].stderr and "in use by another run" in outputs[0].stderr


def test_another_file_is_not_taken_for_a_checkpoint(tmp_path):
    (tmp_path / "notes").write_text("Keep me")
    (tmp_path / "mark").write_text("K")
    with closing(sqlite3.connect(tmp_path / "data")) as file:
        file.execute("create table kept (a)")
    for path in [tmp_path / "notes", tmp_path / "mark", tmp_path / "data"]:
        before = path.read_bytes()
        with pytest.raises(ValueError, match="cannot serve as a checkpoint"):
            lrds_lab.sample(two_modes, 2, checkpoint=path)
        assert path.read_bytes() == before
    with pytest.raises(OSError, match="cannot open the checkpoint"):
        lrds_lab.sample(two_modes, 2, checkpoint=tmp_path / "no" / "folder")
