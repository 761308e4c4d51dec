"""`d2d-unfold solve`: call the solver and its baselines, and hand on what they found."""

import argparse
import math
from typing import Any

import numpy as np

from d2d_unfold.cli.networks.work import file_job
from d2d_unfold.cli.networks.work.constraint_values import StatedConstraints, stated_constraints
from d2d_unfold.cli.networks.work.solve_lines import BASELINES, lines
from d2d_unfold.cli.networks.work.sparse_job import solve_sparsely, stays_sparse
from d2d_unfold.constraints import Constraints
from d2d_unfold.errors import InfeasibleError, warn
from d2d_unfold.files.reader import NetworkFile
from d2d_unfold.files.stored.results import link_names
from d2d_unfold.keywords import split_keywords
from d2d_unfold.problem import Floats, Problem, Solution
from d2d_unfold.solvers.api import find_solver, solve_problem
from d2d_unfold.solvers.constrained.infeasibility import (
    Names,
    infeasibility_message,
    unserved_message,
)
from d2d_unfold.solvers.registry import SOLVERS


def solve_file(arguments: argparse.Namespace, given: dict[str, Any]) -> None:
    """Solve the file's networks. `given` holds the solver's flags and every --option."""
    solver, options = find_solver(arguments.solver, split_keywords(given)[1])
    solver.check({}, options)  # before a large file is read
    network = file_job.read(arguments, given, sparse=True)
    stated = stated_constraints(arguments, network, given)
    keywords, _ = split_keywords(given | stated.keywords)
    solver.check(keywords, options)
    gap = {} if stated.snr_gap == 1 else {"snr_gap": stated.snr_gap}
    if stays_sparse(network, solver, options | keywords | gap, arguments.paths):
        if network.true_gains is not None:
            warn("The powers are not scored on true_gains, because the network is solved sparsely.")
        _finish(arguments, network, solve_sparsely(network, solver, options, arguments.paths))
        return
    network, problem = file_job.checked(network)
    problem = stated.with_gap(problem)
    constraints = Constraints.of(problem, keywords)
    positions = file_job.positions_for(solver, network, problem)
    has_baselines = keywords.keys() <= {"warm_start"}  # they would break any constraint

    def solve_part(index: slice) -> dict[str, Floats | None]:
        part, local = problem.take(index), constraints.part(index)
        placed = {} if positions is None else {"positions": positions[index]}
        solution = solve_problem(part, solver, options | placed, local)
        found = {name: getattr(solution, name) for name in Solution.__slots__}
        for field, (name, _) in BASELINES.items():
            found[field] = SOLVERS[name].run(part).weighted_sum_rate if has_baselines else None
        sinr = np.expm1(solution.rates * math.log(2))
        if "max_rate" in keywords:  # the rates are capped
            sinr = local.sinr(part, solution.power)
        return found | {"sinr": stated.snr_gap * sinr}

    found = file_job.in_steps(problem, solve_part)
    if network.true_gains is not None:
        true = stated.with_gap(
            problem._replace(gains=network.true_gains.reshape(problem.gains.shape))
        )
        rates = constraints.rates(true, found["power"].reshape(-1, problem.links))
        found["true_rates"] = problem.unflatten(rates)
        found["true_weighted_sum_rate"] = problem.unflatten((problem.weights * rates).sum(-1))
    names = Names(link_names(network.labels, problem.links), problem.batch_shape, 1)
    if message := unserved_message(problem, constraints, names, found["rates"]):
        warn(message)
    _finish(
        arguments, network, found | _constraint_fields(problem, constraints, stated, found["power"])
    )
    solution = Solution(*(found[name] for name in Solution.__slots__))
    if message := infeasibility_message(solver, problem, constraints, solution, names):
        raise InfeasibleError(message)


def _finish(arguments: argparse.Namespace, network: NetworkFile, found: dict[str, Any]) -> None:
    fields = file_job.described(network, {"solver": arguments.solver, **found})
    file_job.finish(
        arguments, fields, lambda: lines(network, fields), lambda path: _plot(path, network, fields)
    )


def _constraint_fields(
    problem: Problem, constraints: Constraints, stated: StatedConstraints, power: Floats
) -> dict[str, Any]:
    """Return the constraints as fields of the result, with how much of each budget it uses."""
    fields: dict[str, Any] = {"objective": constraints.objective}
    for name in (
        "min_rate",
        "max_rate",
        "self_interference",
        "circuit_power",
        "amplifier_efficiency",
    ):
        if name in constraints.given:
            fields[name] = problem.unflatten(getattr(constraints, name))
    fields |= constraints.keywords(("on_off", "power_levels"))
    if stated.snr_gap != 1:
        fields["snr_gap"] = stated.snr_gap
    if constraints.budget.size:
        fields["budget_names"] = stated.budget_names or ["total power"]
        fields["budget"] = problem.unflatten(constraints.budget)
        fields["budget_spent"] = problem.unflatten(
            constraints.spent(power.reshape(-1, problem.links))
        )
    return fields


def _plot(path: str, network: NetworkFile, fields: dict[str, Any]) -> None:
    from d2d_unfold.report.constraint_plots import DrawnConstraints
    from d2d_unfold.report.network_plots import plot_solution

    def first(name: str, default: Floats) -> Floats:
        values = fields.get(name, default)
        return values[0] if values.ndim == 2 else values

    rates, none = first("rates", np.empty(0)), np.empty(0)
    drawn = DrawnConstraints(
        rates,
        first("min_rate", 0 * rates),
        first("max_rate", rates + math.inf),
        first("budget_spent", none),
        first("budget", none),
        fields.get("budget_names", []),
    )
    sums = {fields["solver"]: fields["weighted_sum_rate"]}
    sums |= {
        title: fields[name] for name, (_, title) in BASELINES.items() if fields[name] is not None
    }
    plot_solution(path, network, fields["power"], fields["rates"], sums, drawn)
