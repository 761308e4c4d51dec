"""Compare solvers on test networks, with a benchmark and with the best known."""

import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from d2d_unfold.channels.source import Networks, digest
from d2d_unfold.errors import InputError, true_or_false, warn, whole_number
from d2d_unfold.files.stored.experiment_tables import with_intervals
from d2d_unfold.problem import Floats
from d2d_unfold.studies import measures
from d2d_unfold.studies.config import Config, Tables
from d2d_unfold.studies.entries import benchmark_entry, entry_of, solver_entries
from d2d_unfold.studies.evaluated_solvers import (
    Answer,
    EvaluatedSolver,
    evaluated_solver,
    evaluated_solvers,
    function_solver,
)
from d2d_unfold.studies.layers import Iterations, parameter_tables
from d2d_unfold.studies.link_tables import Links, fifth_percentile, link_tables
from d2d_unfold.studies.measures import Score, mean_of, percent
from d2d_unfold.studies.splits import Splits, networks_digest

_SAMPLE_NETWORKS = 8  # on which a model's `iterates` are tried
_MAX_CACHED_SCORES = 2000  # pieces of a few kB
_cached_scores: dict[tuple[str, str], Score] = {}  # a worker's jobs often share their test networks


def check(config: Config) -> None:
    """Find what is wrong with the section `evaluation` before anything is trained."""
    settings = config["evaluation"]
    whole_number("evaluation.seed", settings["seed"])
    whole_number("evaluation.networks", settings["networks"], 1)
    whole_number("evaluation.best_known_networks", settings["best_known_networks"])
    if settings["validation_networks"] is not None:
        whole_number("evaluation.validation_networks", settings["validation_networks"])
    true_or_false("evaluation.held_out", settings["held_out"])
    saves_powers = true_or_false("evaluation.save_powers", settings["save_powers"])
    if saves_powers and config["study"] == "fairness":
        raise InputError(
            "evaluation.save_powers is not for study=fairness, where the powers change from slot "
            "to slot. To save a schedule, use `d2d-unfold schedule --out`."
        )
    for entry in (*solver_entries(config), benchmark_entry(config)):
        if "_target_" in entry:
            function_solver(entry)


class _Measured(NamedTuple):
    scores: list[Score]  # of the solvers, and then of the references
    seconds: Floats  # of the solvers
    links: list[list[Links]]  # of the solvers, by batch
    searched: list[Score]  # one score of the first networks, or none
    networks: str  # their digest


def _measure(
    solvers: list[EvaluatedSolver],
    references: list[EvaluatedSolver],
    chunks: Iterable[Networks],
    search: EvaluatedSolver,
    to_search: int,
    saves_powers: bool = False,
) -> _Measured:
    scores: list[list[Score]] = []
    links: list[list[Links]] = [[] for _ in solvers]
    seconds, searched, digests = np.zeros(len(solvers)), [], []
    for networks in chunks:
        digests.append(networks_digest(networks))
        done = []
        for place, solver in enumerate(solvers):
            if not scores:  # compiling and loading are not the solver's time
                solver.answer(networks.part(slice(1)))
            start = time.perf_counter()
            answer = solver.answer(networks)
            seconds[place] += time.perf_counter() - start
            links[place].append(_links_of(answer, networks, saves_powers))
            done.append((solver, Score.of_rates(answer.power, links[place][-1].rates, networks)))
        for reference in references:
            done.append((reference, _score_once(reference, networks, digests[-1], done)))
        scores.append([score for _, score in done])
        if to_search > 0:
            searched.append(_search_score(search, networks, to_search, done))
            to_search -= len(networks.gains)
    joined = [Score.joined(parts) for parts in zip(*scores, strict=True)]
    whole = digest(np.array(digests, bytes))
    return _Measured(joined, seconds, links, [Score.joined(searched)] if searched else [], whole)


def _links_of(answer: Answer, networks: Networks, saves_powers: bool) -> Links:
    return Links(measures.link_rates(answer, networks), answer.power if saves_powers else None)


def _score_once(
    solver: EvaluatedSolver,
    networks: Networks,
    name: str,
    done: list[tuple[EvaluatedSolver, Score]],
) -> Score:
    """Return a solver's score, from an equal row or an earlier job on the same networks if any."""
    for other, score in done:
        if other == solver:
            return score
    if not solver.solver.is_compiled or "model" in solver.options:  # its code or file may change
        return Score.of(solver.answer(networks), networks)
    if len(_cached_scores) >= _MAX_CACHED_SCORES:
        _cached_scores.clear()
    if (key := (repr(solver), name)) not in _cached_scores:
        _cached_scores[key] = Score.of(solver.answer(networks), networks)
    return _cached_scores[key]


def _search_score(
    search: EvaluatedSolver,
    networks: Networks,
    count: int,
    done: list[tuple[EvaluatedSolver, Score]],
) -> Score:
    """Return the score of `search` on the first networks, for which it sees the true gains."""
    first = networks.part(slice(count)).replace(true_gains=None)
    first = first.replace(gains=networks.scored_gains[:count])
    rows = [(solver, Score(*(each[:count] for each in score))) for solver, score in done]
    usable = rows if networks.true_gains is None else []
    return _score_once(search, first, networks_digest(first), usable)


def compare(config: Config, trained_weights: Path) -> Tables:
    """Return `results` with a row for each solver, and the tables by network, link and layer."""
    solvers, splits = evaluated_solvers(config, trained_weights), Splits(config)
    usual = [entry_of(name) | {"label": name} for name in ("fplinq", "search")]
    benchmark, fplinq, search = (
        evaluated_solver(entry, config, trained_weights)
        for entry in (benchmark_entry(config), *usual)
    )
    to_search, saves_powers = splits.settings["best_known_networks"], splits.settings["save_powers"]
    test = _measure(solvers, [benchmark, fplinq], splits.test(), search, to_search, saves_powers)
    *scores, by_benchmark, by_fplinq = test.scores
    count = len(by_fplinq.rate)
    is_undefined = (by_benchmark.rate == 0) & np.any([score.rate > 0 for score in scores], 0)
    if is_undefined.any():
        warn(
            f"The benchmark {benchmark.label} has a rate of 0 on {is_undefined.sum()} of {count} "
            "networks, where every ratio to it counts as 100%. Compare by the difference."
        )
    best = measures.best_known(test.scores + test.searched, to_search)
    validation = _validation_columns(solvers, benchmark, splits)
    rows, parts = [], []
    for solver, score, seconds, links, validated in zip(
        solvers, scores, test.seconds, test.links, validation, strict=True
    ):
        violations = measures.violations(score)
        rows.append(
            {"solver": solver.label, "networks": count, **mean_of("rate", score.rate)}
            | measures.against_fplinq(score, by_fplinq)
            | {"benchmark": benchmark.label, **measures.against_benchmark(score, by_benchmark)}
            | measures.against_best(score.feasible_rate, best)
            | fifth_percentile(links)
            | violations
            | validated
            | {"parameters": solver.parameters, "time_us": 1e6 * seconds / count}
            | {"implementation": measures.implementation_of(solver)}
            | {"pretrained": solver.is_pretrained, "benchmark_pretrained": benchmark.is_pretrained}
            | {"test_set": test.networks}
        )
        each = {
            "solver": solver.label,
            "rate": score.rate,
            "of_fplinq": percent(score.rate, by_fplinq.rate),
            "difference": score.rate - by_benchmark.rate,
            "best_known": np.pad(best, (0, count - len(best)), constant_values=np.nan),
        }
        parts.append(pd.DataFrame(each | ({"feasible": 1 * score.feasible} if violations else {})))
    per_network = pd.concat(parts).rename_axis("network").reset_index()
    by_label = {solver.label: links for solver, links in zip(solvers, test.links, strict=True)}
    tables = {"results": with_intervals(pd.DataFrame(rows)), "networks": per_network}
    return tables | link_tables(by_label, splits) | parameter_tables(solvers)


def _validation_columns(
    solvers: list[EvaluatedSolver], benchmark: EvaluatedSolver, splits: Splits
) -> list[measures.Columns]:
    if not splits.validation_count:
        return [{} for _ in solvers]
    *scores, reference = _measure(solvers, [benchmark], splits.validation(), benchmark, 0).scores
    return [
        {"validation_networks": len(score.rate)}
        | mean_of("validation_rate", score.feasible_rate)
        | mean_of("validation_of_benchmark", percent(score.feasible_rate, reference.rate))
        for score in scores
    ]


def convergence(config: Config, trained_weights: Path) -> Tables:
    """Return `curves`, with each solver's mean weighted sum rate after each iteration or layer.

    The other tables are for the last iteration.
    """
    solvers, splits = evaluated_solvers(config, trained_weights), Splits(config)
    sample = next(splits.test()).part(slice(_SAMPLE_NETWORKS))
    runs = [Iterations(solver, config["convergence"]["iterations"], sample) for solver in solvers]
    steps = [(run, count) for run in runs for count in run.counts]
    links: dict[str, list[Links]] = {solver.label: [] for solver in solvers}
    parts: list[list[Score]] = [[] for _ in steps]
    digests = []
    for networks in splits.test():
        digests.append(networks_digest(networks))
        for (run, count), scores in zip(steps, parts, strict=True):
            answer = run.answer(networks, count)
            scores.append(Score.of(answer, networks))
            if count == run.counts[-1]:
                last = _links_of(answer, networks, splits.settings["save_powers"])
                links[run.solver.label].append(last)
    rows = [
        {"solver": run.solver.label, "iteration": count, "networks": len(score.rate)}
        | mean_of("rate", score.rate)
        | measures.violations(score)
        | {"pretrained": run.solver.is_pretrained}
        for (run, count), score in zip(steps, map(Score.joined, parts), strict=True)
    ]
    curves = with_intervals(pd.DataFrame(rows)).assign(test_set=digest(np.array(digests, bytes)))
    results = curves.groupby("solver", sort=False).tail(1).reset_index(drop=True)
    results = results.join(pd.DataFrame(map(fifth_percentile, links.values())))
    tables = {"results": results, "curves": curves}
    return tables | link_tables(links, splits) | parameter_tables(solvers)
