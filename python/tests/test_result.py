import pickle
import time
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from densities import two_modes

import lrds_lab


@pytest.fixture(scope="module")
def result():
    return lrds_lab.sample(two_modes, names=["a", "<b>"])


def test_it_prints_as_a_table_with_its_verdict(result):
    heading, columns, first, _, verdict = repr(result).split("\n", 4)
    assert heading.startswith("log Z = ") and columns.split() == ["mode", "weight", "±", "a", "<b>"]
    assert first.split()[1] == f"{result.mode_weights[0]:.4f}" and verdict.startswith(
        "sound: Trust"
    )
    assert "<th>&lt;b&gt;</th>" in result._repr_html_()


def test_arviz_gets_samples_that_weigh_the_same(result):
    data = result.to_arviz()
    assert set(data["posterior"].data_vars) == {"a", "<b>"}
    assert data["posterior"].attrs["log_z"] == result.log_z
    is_left = data["posterior"]["a"].values < 0
    assert abs(is_left.mean() - 0.7) < 4 * np.sqrt(0.21 / is_left.size)
    assert np.mean(is_left == (data["sample_stats"]["mode"].values == 0)) > 0.999


def test_the_plot_has_the_weights_and_a_corner(result):
    matplotlib.use("agg")
    bars, *corner = result.plot().axes
    assert [bar.get_width() for bar in bars.patches] == pytest.approx(result.mode_weights)
    assert [axes.get_xlabel() for axes in corner] == ["", "a", "<b>"]


def test_it_is_saved_and_pickled_whole(result, tmp_path):
    result.save(tmp_path / "result.lrds")
    assert [path.name for path in tmp_path.iterdir()] == ["result.lrds"]
    for copy in [lrds_lab.load(tmp_path / "result.lrds"), pickle.loads(pickle.dumps(result))]:
        assert (copy.report, copy.names) == (result.report, result.names)
        assert np.array_equal(copy.samples, result.samples)
        assert np.array_equal(copy.log_weights, result.log_weights)
    (tmp_path / "result.lrds").write_text("[1, 2")
    with pytest.raises(ValueError, match="not a result"):
        lrds_lab.load(tmp_path / "result.lrds")


def test_a_result_of_format_1_opens_and_is_saved_as_the_window_reads_it(tmp_path):
    fixture = Path(__file__).parents[2] / "tests/fixtures/result-v1.lrds"
    lrds_lab.load(fixture).save(tmp_path / "again.lrds")
    assert (tmp_path / "again.lrds").read_bytes() == fixture.read_bytes()


def test_the_bar_shows_only_where_it_is_wanted(capsys):
    def slow(x):
        time.sleep(0.15 if len(x) == 64 else 0)
        return two_modes(x)

    for progress in (None, True):
        lrds_lab.sample(slow, 2, max_evaluations=4000, progress=progress)
        assert ("evaluations" in capsys.readouterr().err) == bool(progress)


def test_save_replaces_only_a_result_and_keeps_its_permissions(result, tmp_path):
    path = tmp_path / "notes.lrds"
    path.write_text("Keep me")
    path.chmod(0o600)
    mode = path.stat().st_mode
    with pytest.raises(FileExistsError, match="force=True"):
        result.save(path)
    assert path.read_text() == "Keep me"
    result.save(path, force=True)
    result.save(path)
    assert lrds_lab.load(path).log_z == result.log_z and path.stat().st_mode == mode
