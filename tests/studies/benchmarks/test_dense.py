import pandas as pd
import pytest

from d2d_unfold.compiled.simd.lanes import VECTOR_BITS


def test_the_benchmark_reports_ratios_to_its_own_baseline(command, monkeypatch):
    monkeypatch.setattr("d2d_unfold.studies.benchmarks.dense._ROUNDS", 1)
    printed = command("benchmark", "--links", "3", "--seconds", "0.001", "--out", "t.csv").out
    timings = pd.read_csv("t.csv").set_index("solver")
    baseline_us = timings.loc["NumPy FPLinQ", "time_us"]
    assert len(timings) == 7
    assert list(timings["speedup"]) == pytest.approx(list(baseline_us / timings["time_us"]))
    assert timings.loc["pricenet", "percent_of_matmul"] > 0
    assert f"{VECTOR_BITS}-bit vectors" in printed and "compiled adjoint" in printed


@pytest.mark.parametrize("flag", ["--sparse", "--limits"])
def test_an_option_that_would_be_ignored_is_refused(command, flag):
    assert "--seconds" in command("benchmark", flag, "--seconds", "1", status=2).err
