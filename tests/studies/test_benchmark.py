import pandas as pd
import pytest


def test_the_benchmark_reports_ratios_to_its_own_baseline(command, monkeypatch):
    monkeypatch.setattr("d2d_unfold.studies.benchmark._ROUNDS", 1)
    printed = command("benchmark", "--links", "3", "--seconds", "0.001", "--out", "t.csv").out
    timings = pd.read_csv("t.csv").set_index("solver")
    baseline_us = timings.loc["NumPy FPLinQ", "time_us"]
    assert len(timings) == 6
    assert list(timings["speedup"]) == pytest.approx(list(baseline_us / timings["time_us"]))
    assert "GFLOP/s" in printed and "compiled adjoint" in printed
