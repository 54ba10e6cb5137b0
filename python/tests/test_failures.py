import _thread
import shutil
import signal
import sqlite3
import threading
import traceback
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from densities import Counted, assert_right, two_modes

import lrds_lab


class Broken(Exception):
    pass


def failing_after(count, error):
    density = Counted(two_modes)

    def fails(x):
        if density.count > count:
            raise error
        return density(x)

    return fails


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("count", [-1, 3000, 20_000])
def test_an_exception_comes_back_as_itself(count, vectorized):
    error = Broken()
    with pytest.raises(Broken) as caught:
        lrds_lab.sample(failing_after(count, error), 2, vectorized=vectorized)
    assert caught.value is error
    assert traceback.extract_tb(error.__traceback__)[-1].name == "fails"


@pytest.fixture
def interrupts():
    """A background job starts with SIGINT ignored, and then `interrupt_main` does nothing."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_an_interrupt_from_another_thread_stops_a_run_of_hours(interrupts):
    # The timer can run only if the lock is released while the lab computes.
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        lrds_lab.run("two-modes-paper", settings={"sampler.updates": 10_000_000})


@pytest.mark.parametrize(
    "density, arguments, error, words",
    [
        (lambda x: np.sum(x), {}, ValueError, r"shape \(\).*vectorized=False"),
        (lambda x: x, {}, ValueError, r"must return an array of shape \(\d+,\)"),
        (lambda x: None, {}, TypeError, "returned None"),
        (lambda x: 1j * x[:, 0], {}, TypeError, "complex128"),
        (lambda x: x, {"vectorized": False}, ValueError, "one number"),
        (two_modes, {"gradient": two_modes}, ValueError, r"`gradient` must .* \(\d+, 2\)"),
        (lambda x: x[:, 0] - np.inf, {}, ValueError, "no point was found"),
        (3, {}, TypeError, "must be a function"),
        (two_modes, {"dim": None}, TypeError, "needs `dim`"),
        (two_modes, {"dim": 0}, ValueError, "`dim` must be from 1"),
        (two_modes, {"bounds": (0, 1)}, TypeError, "a pair"),
        (two_modes, {"bounds": [(0, 1)]}, ValueError, "each of the 2"),
        (two_modes, {"bounds": [(0, 1), (1, np.nan)]}, ValueError, r"bounds\[1\]"),
        (two_modes, {"bounds": [(0, 1)] * 2, "starts": [2, 0.5]}, ValueError, "x0 = 2"),
        (two_modes, {"starts": [[1, 2, 3]]}, ValueError, r"shape \(n, 2\)"),
        (two_modes, {"draws": np.ones((5, 2))}, ValueError, "only 5 draws"),
        (two_modes, {"names": "ab"}, TypeError, "list of strings"),
        (two_modes, {"periodic": [2]}, ValueError, "names or indices"),
        (two_modes, {"periodic": [0]}, ValueError, "one period apart"),
        (two_modes, {"pool": object()}, TypeError, "`map`"),
        (two_modes, {"max_evaluations": 10}, ValueError, "from 1,000"),
        (two_modes, {"dim": 60, "max_evaluations": 1e3}, ValueError, "too small"),
        (two_modes, {"precision": -1}, ValueError, "precision"),
        (two_modes, {"sed": 1}, TypeError, "no argument `sed`"),
    ],
)
def test_bad_input_says_what_was_expected(density, arguments, error, words):
    with pytest.raises(error, match=words):
        lrds_lab.sample(density, **{"dim": 2} | arguments)


def test_an_unsound_result_warns_at_the_callers_line():
    with pytest.warns(lrds_lab.UnsoundWarning, match="finite integral") as caught:
        result = lrds_lab.sample(lambda x: -0.5 * np.log1p(x[:, 0] ** 2), dim=1)
    assert result.trust == "unsound" and caught[0].filename == __file__


@pytest.mark.parametrize("vectorized", [True, False])
def test_an_interrupted_run_resumes_to_the_same_answer(tmp_path, vectorized):
    options = {"dim": 2, "max_evaluations": 20_000, "vectorized": vectorized}
    whole = lrds_lab.sample(two_modes, **options)
    options["checkpoint"] = tmp_path / "run.db"
    with pytest.raises(KeyboardInterrupt):
        lrds_lab.sample(failing_after(9000, KeyboardInterrupt()), **options)
    # Two evaluations confirm that the density is the same.
    for most in (whole.evaluations - 9000 + 2, 2):
        density = Counted(two_modes)
        assert np.array_equal(lrds_lab.sample(density, **options).samples, whole.samples)
        assert density.count <= most
    with pytest.raises(ValueError, match="another density"):
        lrds_lab.sample(lambda x: two_modes(x) + 0.001, **options)


def test_a_checkpoint_of_format_1_still_serves_and_loses_nothing(tmp_path):
    def answers():
        with closing(sqlite3.connect(path)) as file:
            return set(file.execute("select * from answers"))

    path = shutil.copy(Path(__file__).parents[2] / "tests/fixtures/checkpoint-v1.db", tmp_path)
    stored = answers()
    options = {"dim": 2, "max_evaluations": 3000, "checkpoint": path}
    with pytest.raises(ValueError, match="another density"):
        lrds_lab.sample(lambda x: two_modes(x) + 0.001, **options)
    assert_right(lrds_lab.sample(two_modes, **options))
    assert stored and stored <= answers()


def test_another_file_is_not_taken_for_a_checkpoint(tmp_path):
    (tmp_path / "notes").write_text("Keep me")
    with closing(sqlite3.connect(tmp_path / "data")) as file:
        file.execute("create table kept (a)")
    for path in [tmp_path / "notes", tmp_path / "data"]:
        before = path.read_bytes()
        with pytest.raises(ValueError, match="cannot serve as a checkpoint"):
            lrds_lab.sample(two_modes, 2, checkpoint=path)
        assert path.read_bytes() == before
    with pytest.raises(OSError, match="cannot open the checkpoint"):
        lrds_lab.sample(two_modes, 2, checkpoint=tmp_path / "no" / "folder")
