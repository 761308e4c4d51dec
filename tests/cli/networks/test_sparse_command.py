"""`d2d-unfold solve` on networks that stay sparse."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import io, sparse

from d2d_unfold import solve
from d2d_unfold.solvers.sparse import methods
from d2d_unfold.studies.benchmarks.sparse import large_benchmark, placed_network


def write_positions(links):
    gains, weights = placed_network(links)
    table = np.column_stack([gains.tx_m, gains.rx_m, weights])
    np.savetxt("p.csv", table, delimiter=",", header="tx_x,tx_y,rx_x,rx_y,weight", comments="")
    return gains, weights


def chain(links):
    gains = np.random.default_rng(0).exponential([[30], [100], [30]], (3, links))
    return sparse.dia_array((gains, [-1, 0, 1]), (links, links)).tocsr()


def test_true_gains_that_are_not_scored_are_named(command):
    io.savemat("g.mat", {"gains": chain(5001), "true_gains": chain(5001)})
    assert "not scored" in command("solve", "g.mat", "--solver", "full-power").err


def test_many_positions_keep_their_strongest_paths_and_the_rates_count_all(command):
    gains, weights = write_positions(5001)
    printed = command("solve", "p.csv", "--out", "r.npz", "--plot", "map.svg").out
    assert "64 strongest paths, and treated the far field as noise" in printed
    assert len(printed.splitlines()) < 25
    assert "mean in cells of" in Path("map.svg").read_text()
    result, some = np.load("r.npz"), np.arange(0, 5001, 25)
    received = gains.radio.path_gains(gains.tx_m[None], gains.rx_m[None, some])[0] * result["power"]
    signal = received[np.arange(len(some)), some]
    sinr = signal / (result["noise"] + received.sum(1) - signal)
    np.testing.assert_allclose(result["sinr"][some], sinr, rtol=1e-3)
    assert result["weighted_sum_rate"] == pytest.approx(weights @ result["rates"])
    assert result["weighted_sum_rate"] > 1.01 * result["fplinq_weighted_sum_rate"]
    assert result["fplinq_weighted_sum_rate"] > result["full_power_weighted_sum_rate"]


def test_few_positions_keep_all_paths_unless_told_otherwise(command):
    write_positions(60)
    whole, thinned = (
        json.loads(command("solve", "p.csv", "--json", *flags).out)
        for flags in ([], ["--paths", "20"])
    )
    assert "paths" not in whole["sources"]
    assert thinned.keys() - whole.keys() == {"strongest_paths"}
    assert whole.keys() <= thinned.keys()
    assert thinned["weighted_sum_rate"] == pytest.approx(whole["weighted_sum_rate"], rel=0.02)


def test_a_sparse_file_beyond_the_dense_limit(command):
    gains = chain(30_001)
    io.savemat("g.mat", {"G": gains})
    flags = "--solver", "fplinq", "--iterations", "5"
    result = json.loads(command("solve", "g.mat", "--json", *flags).out)
    assert result["power"] == solve(gains, solver="fplinq", iterations=5).power.tolist()
    for flags, message in (
        (("--solver", "search"), "search needs dense gains"),
        (("--min-rate", "1"), "does not take min_rate"),
        (("--snr-gap", "3dB"), "does not take snr_gap"),
        (("--paths", "9"), "only for one network of positions"),
    ):
        assert message in command("solve", "g.mat", *flags, status=2).err
    assert "30,001 links" in command("schedule", "g.mat", status=2).err


def test_a_small_sparse_file_serves_every_solver_and_schedule(command):
    io.savemat("g.mat", {"G": chain(4)})
    io.savemat("dense.mat", {"G": chain(4).toarray()})
    for words in (["solve", "--solver", "greedy"], ["solve"], ["schedule"]):
        found, dense = (
            json.loads(command(*words, name, "--json").out) for name in ("g.mat", "dense.mat")
        )
        assert found["power"] == dense["power"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--paths", "0"], "above 0, or all"),
        (["--paths", "4", "--solver", "greedy"], "Drop --paths"),
    ],
)
def test_paths_is_never_ignored(command, flags, message):
    write_positions(9)
    assert message in command("solve", "p.csv", *flags, status=2).err


def test_progress_shows_on_a_terminal_and_an_interrupt_leaves_no_file(command, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    write_positions(40)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(methods.LocalSearch, "polish", interrupt)
    shown = command("solve", "p.csv", "--paths", "9", "--out", "r.csv", status=130).err
    assert "Strongest paths" in shown
    assert "PriceNet's layers" in shown
    assert not Path("r.csv").exists()


def test_the_benchmarks_baseline_is_the_same_fplinq():
    rows = {row["solver"]: row for row in large_benchmark([300])}
    assert rows["fplinq"]["percent_of_fplinq"] == pytest.approx(100, abs=0.01)
    assert rows["pricenet"]["percent_of_fplinq"] > 101
