import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import reference
import scipy.io

SAMPLES = Path(__file__).parents[2] / "samples"
GAINS = np.array([[100, 10, 1], [10, 50, 2], [1, 2, 80]]) * 1e-12
UNITS = "--noise", "-100dBm", "--max-power", "20dBm"


@pytest.fixture
def run(command):
    rows = [f"{name},{','.join(map(str, row))}" for name, row in zip("abc", GAINS, strict=True)]
    Path("net.csv").write_text("\n".join([",a,b,c", *rows]))

    def run(flags, status=0, what="solve"):
        return command(what, "net.csv", *UNITS, *flags.split(), status=status)

    return run


def test_flags_carry_units(run):
    flags = "--min-rate 15Mbit/s --bandwidth-hz 10e6 --total-power 20dBm --snr-gap 3dB"
    result = json.loads(run(f"{flags} --budget 0,0,1e-9=-80dBm --json").out)
    power, gap = np.array(result["power"]), np.where(np.eye(3), 10**0.3, 1)
    np.testing.assert_allclose(result["rates"], reference.rates(GAINS / gap, power, 1e-13))
    np.testing.assert_allclose(
        np.log2(1 + np.array(result["sinr"])), reference.rates(GAINS, power, 1e-13)
    )
    assert result["feasible"] and result["min_rate"] == [1.5] * 3 and min(result["rates"]) >= 1.5
    assert result["budget_names"] == ["budget 1", "total power"]
    np.testing.assert_allclose(result["budget_spent"], [1e-9 * power[2], power.sum()])
    assert power[2] == pytest.approx(0.01) and power.sum() <= 0.1
    assert result["fplinq_weighted_sum_rate"] is None  # it would break the limits


def test_a_minimum_sinr_is_not_moved_by_the_gap(run):
    result = json.loads(run("--min-sinr 3dB --snr-gap 6dB --objective min-power --json").out)
    np.testing.assert_allclose(result["sinr"], 10**0.3)


def test_minimum_rates_that_clash_are_named_and_the_result_is_still_written(run):
    out, err = run("--min-rate 4,4,0 --total-power 1W --out r.csv --plot r.svg", status=3)
    assert err.count("links a and b cannot both reach it") == 1 and out.count("below min rate") == 2
    assert (
        "Budget used" in (drawn := Path("r.svg").read_text(encoding="utf-8")) and "missed" in drawn
    )
    written, frozen = pd.read_csv("r.csv"), pd.read_csv(SAMPLES / "solution_v1_floors.csv")
    pd.testing.assert_frame_equal(written, frozen, rtol=1e-2)


def test_each_network_of_a_file_gets_its_own_limits(command):
    min_rate, totals = np.linspace(0.1, 1, 21).reshape(7, 3), np.linspace(0.4, 1, 7)
    min_rate[5] = 9
    np.savez("net.npz", gains=[GAINS * 1e12] * 7, min_rate=min_rate)
    scipy.io.savemat("caps.mat", {"A": [[1, 0, 0], [0, 0, 1]], "b": [0.2, 0.1]})
    limits = "--total-power", ",".join(map(str, totals)), "--budgets", "caps.mat"
    out, err = command("solve", "net.npz", *limits, "--out", "r.npz", status=3)
    result = np.load("r.npz")
    assert "6 of 7 networks" in out and "Network 6:" in err
    assert (result["rates"] >= min_rate).all(-1).tolist() == result["feasible"].tolist()
    assert (result["power"].sum(-1) <= totals).all() and (result["power"][:, 2] <= 0.1).all()


def test_each_base_station_has_a_budget(command):
    np.save("cells.npy", [[90, 80, 0.1, 0.2, 0.3], [0.1, 0.2, 70, 60, 50]])
    flags = "--cells downlink --station-power 0.5,0.25 --objective proportional --json"
    power = json.loads(command("solve", "cells.npy", *flags.split()).out)["power"]
    assert [sum(power[:2]), sum(power[2:])] == pytest.approx([0.5, 0.25])


def test_the_decimal_mark_settles_an_ambiguous_file_of_powers(command):
    Path("cells.txt").write_text("\tue1\tue2\nbs1\t90\t0,1\nbs2\t0,1\t70\n")
    Path("caps.txt").write_text("station\tcap\nbs1\t1,500\nbs2\t2,250\n")
    flags = "--cells downlink --max-power 5 --station-power caps.txt --decimal comma --json"
    power = json.loads(command("solve", "cells.txt", *flags.split()).out)["power"]
    assert power == pytest.approx([1.5, 2.25])


def test_labels_in_a_file_of_station_powers_are_not_ignored_in_silence(command):
    Path("cells.csv").write_text(",ue1,ue2\nbs1,90,0.1\nbs2,0.1,70\n")
    Path("caps.csv").write_text("station,cap\nbs2,0.25\nbs1,0.5\n")
    printed = command("solve", "cells.csv", "--cells", "downlink", "--station-power", "caps.csv")
    assert "not by its labels" in printed.err


def test_the_last_result_is_a_warm_start_and_levels_take_units(run):
    run("--power-levels 0,10,100mW --out last.npz")
    last = dict(np.load("last.npz"))
    assert np.isclose(last["power"][:, None], [0, 0.01, 0.1]).any(-1).all()
    result = json.loads(
        run("--warm-start last.npz:power --solver fplinq --iterations 0 --json").out
    )
    assert result["weighted_sum_rate"] >= last["weighted_sum_rate"]


def test_a_schedule_keeps_limits_in_every_slot(run):
    flags = "--method queues --slots 6 --on-off --total-power 200mW --json"
    power = np.array(json.loads(run(flags, what="schedule").out)["power"])
    assert np.count_nonzero(power, axis=-1).tolist() == [2, 2, 2]


@pytest.mark.parametrize(
    ("what", "flags", "cause"),
    [
        ("solve", "--min-rate 1 --solver luva", "luva does not support min_rate"),
        ("solve", "--min-rate 1 --option min_rate=2", "twice"),
        ("solve", "--amplifier-efficiency 0", "energy-efficiency"),
        ("solve", "--snr-gap -3dB", "at least 0dB"),
        ("solve", "--budget 1,1,0", "COSTS=BOUND"),
        ("solve", "--budget 1,1=1W", "3 links"),
        ("solve", "--station-power 1W", "--cells downlink"),
        ("schedule", "--min-rate 1 --method queues", "does not support min_rate"),
        ("schedule", "--total-power 1W", "optimal does not support total_power"),
    ],
)
def test_what_cannot_be_supported_is_refused(run, what, flags, cause):
    assert cause in run(flags, 2, what).err
