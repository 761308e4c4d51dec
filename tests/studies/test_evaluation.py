"""What the tables measure, against figures worked out apart from them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import reference
import yaml
from scipy import stats

import d2d_unfold as d2d
from d2d_unfold.channels.itu import ItuNetworks
from d2d_unfold.channels.source import Stream
from d2d_unfold.files.stored.weights import Weights, read_weights, shipped_path, write_weights
from d2d_unfold.solvers.api import solve_problem
from d2d_unfold.studies import evaluated_solvers, evaluation

OWN = """
import numpy as np

def constant(gains, weights, level=1.0):
    return np.full(weights.shape, level)

def in_place(gains, weights):
    gains *= 100
    weights *= 100
    return np.ones(weights.shape)

def thrifty(gains, weights, total_power):
    return np.ones(weights.shape) * total_power[:, None] / weights.shape[1]

def one_row(gains, weights):
    return np.ones(weights.shape[1])

def forgetful(gains, weights):
    pass

def faulty(gains, weights):
    return 1 / 0
"""
SIZES = {"networks": 30, "best_known_networks": 0, "validation_networks": 0}


@pytest.fixture
def evaluate(command):
    """Runs a YAML file of the given sections, and returns the rows by solver, or the error."""
    Path("own_solvers.py").write_text(OWN)

    def evaluate(*overrides, status=0, evaluation=None, **sections):
        sections |= {"evaluation": SIZES | (evaluation or {}), "dataset": {"links": 6}}
        Path("t.yaml").write_text(yaml.safe_dump(sections))
        arguments = "t.yaml", "tracking=off", "hydra/launcher=basic", *overrides
        printed = command("evaluate", *arguments, status=status)
        if status:
            return printed.err
        return pd.read_csv("outputs/tables/t/results.csv").set_index("solver")

    return evaluate


def networks(stream=Stream.TEST, count=30, seed=0):
    return next(ItuNetworks(links=6).chunks(count, seed, stream))


def rate(networks, **options):
    return reference.weighted_sum_rate(*networks, d2d.solve(*networks, **options).power)


def own(function, **keys):
    return {"_target_": f"own_solvers.{function}", **keys}


def test_intervals_and_differences_are_paired_with_the_chosen_benchmark(evaluate):
    more = {"benchmark": "greedy", "seed": 4, "validation_networks": 7, "best_known_networks": 5}
    row = evaluate("solver=full-power", evaluation=more).loc["full-power"]
    ours, greedy, fplinq = (
        rate(networks(seed=4), solver=name) for name in ("full-power", "greedy", "fplinq")
    )
    low, high = stats.ttest_rel(ours, greedy).confidence_interval(0.95)
    best = np.max([rate(networks(count=5, seed=4), solver="search"), fplinq[:5], greedy[:5]], 0)
    expected = {
        "difference": (high + low) / 2,
        "difference_ci": (high - low) / 2,
        "of_benchmark": 100 * np.mean(ours / greedy),
        "of_fplinq": 100 * np.mean(ours / fplinq),
        "ratio_of_means": 100 * ours.sum() / greedy.sum(),
        "worst_of_best": 100 * np.min(ours[:5] / best),
        "of_best_ci": 100 * stats.sem(ours[:5] / best) * stats.t.ppf(0.975, 4),
        "validation_rate": rate(networks(Stream.VALIDATION, 7, 4), solver="full-power").mean(),
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-5)
    left_out = 100 * (ours.sum() - ours) / (greedy.sum() - greedy)  # the jackknife
    assert row["ratio_of_means_error"] == pytest.approx(left_out.std() * 29**0.5, rel=0.03)


def test_an_untrained_pricenet_cannot_hide_behind_its_starts_and_polish(evaluate):
    stored = read_weights(shipped_path("pricenet"))
    blank = {name: 0 * tensor for name, tensor in stored.tensors.items()}
    write_weights("blank", Weights("pricenet", blank, {}))
    rows = evaluate("solver=pricenet", "solver.model=blank")
    bare = rate(networks(), model="blank", starts=1, polish=False).mean()
    assert rows.loc["pricenet, network alone", "rate"] == pytest.approx(bare)
    assert list(evaluate("solver=pricenet", "dataset.max_rate=3").index) == ["pricenet"]
    assert bare < 0.98 * rows.loc["pricenet", "rate"]


def test_any_solver_gets_no_less_from_the_polish_than_pricenet(evaluate):
    Path("bare.py").write_text(
        "import d2d_unfold as d2d\n"
        "def bare(gains, weights):\n"
        "    return d2d.solve(gains, weights, starts=1, polish=False).power\n"
    )
    compare = [{"name": "pricenet", "starts": 1, "label": "own polish"}, "full-power"]
    compare.append({"name": "full-power", "polish": True})
    solver = {"_target_": "bare.bare", "polish": True}
    rates = evaluate(solver=solver, evaluation={"compare": compare})["rate"]
    assert rates["bare, polished"] >= rates["own polish"] * (1 - 1e-6)
    assert rates["full-power, polished"] > 1.01 * rates["full-power"]


def test_own_functions_and_shipped_models_are_rows_like_any_other(evaluate):
    compare = [own("constant", level=0.5, label="half"), "full-power", "gnn", "luva"]
    rows = evaluate(solver=own("in_place"), evaluation={"compare": compare})
    for label, level in (("in_place", 1), ("half", 0.5), ("full-power", 1)):
        expected = reference.weighted_sum_rate(*networks(), np.full((30, 6), level)).mean()
        assert rows.loc[label, "rate"] == pytest.approx(expected)
    gnn = sum(tensor.size for tensor in read_weights(shipped_path("gnn")).tensors.values())
    assert list(rows["parameters"][2:]) == [0, gnn, 16 * 3]


@pytest.mark.parametrize(
    ("solver", "cause"),
    [
        (own("missing"), "own_solvers.missing"),
        (own("one_row"), "own_solvers.one_row returned shape [6]"),
        (own("forgetful"), "own_solvers.forgetful returned NoneType"),
        (own("constant", level=1.5), "own_solvers.constant returned the power 1.5"),
        (own("constant", level=float("nan")), "own_solvers.constant returned the power nan"),
        (own("constant", levle=1), "levle"),
        (own("thrifty"), "total_power"),
    ],
)
def test_a_wrong_own_solver_gets_one_line(evaluate, solver, cause):
    (line,) = evaluate(evaluation={"compare": [solver]}, status=2).splitlines()
    assert cause in line


def test_a_fault_inside_an_own_solver_keeps_its_traceback(evaluate):
    error = evaluate(solver=own("faulty"), status=1)
    assert "return 1 / 0" in error + "".join(p.read_text() for p in Path().rglob("error.txt"))


@pytest.mark.filterwarnings("ignore::d2d_unfold.InfeasibleWarning")
def test_no_row_wins_by_breaking_limits(evaluate):
    more = {"compare": ["full-power", own("thrifty")], "best_known_networks": 30}
    limits = "dataset.min_rate=[3,3,3,0,0,0]", "dataset.total_power=3"
    rows = evaluate("solver=search", *limits, evaluation=more | {"validation_networks": 5})
    test = networks()
    for label, level in (("full-power", 1), ("thrifty", 0.5)):
        rates = d2d.solve(test.gains, max_power=level, solver="full-power").rates
        assert rows.loc[label, "violated_floors"] == pytest.approx(100 * np.mean(rates[:, :3] < 3))
    assert list(rows["violated_budgets"]) == [0, 100, 0]
    assert list(rows.loc["full-power", ["won", "of_best", "validation_rate"]]) == [0, 0, 0]
    possible = d2d.solve(*test, min_rate=[3, 3, 3, 0, 0, 0], total_power=3).feasible
    assert rows.loc["search", "feasible"] == pytest.approx(100 * possible.mean())
    assert rows.loc["search", "feasible"] > rows.loc["thrifty", "feasible"]
    assert "Drop `polish`" in evaluate("+solver.polish=true", *limits, status=2)


def test_every_row_is_scored_under_the_datasets_constraints(evaluate):
    constraints = {"max_rate": 3, "self_interference": 50, "power_levels": [0, 0.5]}
    overrides = [f"dataset.{name}={value}".replace(" ", "") for name, value in constraints.items()]
    more = {"compare": ["full-power", own("constant", level=0.5)]}
    rows = evaluate("solver=search", *overrides, evaluation=more)
    gains, weights = networks()
    expected = d2d.solve(gains, weights, solver="search", **constraints).weighted_sum_rate
    assert rows.loc["search", "rate"] == pytest.approx(expected.mean())
    direct = np.einsum("nii->ni", gains)
    rates = np.minimum(np.log2(1 + direct / (1 + 50 + gains.sum(-1) - direct)), 3)
    assert rows.loc["full-power", "rate"] == pytest.approx((weights * rates).sum(-1).mean())
    assert list(rows["violated_levels"]) == list(100 - rows["feasible"]) == [0, 100, 0]


def test_solvers_see_the_estimate_and_are_scored_on_the_truth(evaluate):
    more = {"compare": ["full-power"], "best_known_networks": 30}
    rows = evaluate("solver=search", "dataset.gain_error_db=0,10", evaluation=more)
    for column in ("rate", "of_best"):
        exact, blurred = rows.loc["search", column]
        assert blurred < 0.99 * exact
        assert rows.loc["full-power", column].std() == pytest.approx(0, abs=1e-3)


def test_references_are_worked_out_once_for_all_jobs(evaluate, monkeypatch):
    calls = []

    def counted(problem, solver, *arguments):
        calls.extend([solver.name] * problem.networks)
        return solve_problem(problem, solver, *arguments)

    monkeypatch.setattr(evaluated_solvers, "solve_problem", counted)
    monkeypatch.setattr(evaluation, "_cached_scores", {})
    evaluate("solver=greedy,full-power", evaluation={"best_known_networks": 4})
    assert (calls.count("fplinq"), calls.count("search")) == (30, 4)


def test_the_jobs_of_a_sweep_share_their_best_known_and_list_a_solver_once(evaluate, monkeypatch):
    weak = {"fplinq": {"name": "full-power"}, "search": {"name": "full-power"}}
    monkeypatch.setattr(evaluation, "entry_of", weak.get)
    more = {"compare": ["full-power"], "best_known_networks": 30, "benchmark": "full-power"}
    rows = evaluate("solver=greedy,luva", evaluation=more)
    rates = [rate(networks(), solver=name) for name in rows.index]
    assert list(rows.index) == ["greedy", "full-power", "luva"]
    assert list(rows["of_best"]) == pytest.approx(100 * np.mean(rates / np.max(rates, 0), 1))


def test_a_benchmark_that_sends_nothing_is_warned_of(command):
    Path("own_solvers.py").write_text(OWN)
    silent = "evaluation.benchmark={_target_:own_solvers.constant,level:0.0}"
    printed = command("evaluate", "profile=smoke", "tracking=off", "dataset.links=3", silent)
    assert "rate of 0 on 3 of 3" in printed.err
