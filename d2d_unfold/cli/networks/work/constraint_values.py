"""From the constraints in flags and in a file, with their units, to the keywords of `solve`."""

import argparse
from typing import Any, NamedTuple

import numpy as np

from d2d_unfold.errors import InputError, warn
from d2d_unfold.files.formats.opening import opened
from d2d_unfold.files.formats.variables import named
from d2d_unfold.files.layouts.labels import in_link_order
from d2d_unfold.files.layouts.quantities import Quantity, fitted, flag, given_quantity
from d2d_unfold.files.reader import NetworkFile
from d2d_unfold.problem import Floats, Problem


class StatedConstraints(NamedTuple):
    """What the flags and the file state, in linear units."""

    keywords: dict[str, Any]  # of `solve`
    snr_gap: float
    budget_names: list[str]

    def with_gap(self, problem: Problem) -> Problem:
        """Return the problem with the gap to capacity divided out of its direct gains."""
        if self.snr_gap == 1:
            return problem
        gains = problem.gains.astype(np.float64)
        np.einsum("nii->ni", gains)[:] /= self.snr_gap
        return problem._replace(gains=gains)


def stated_constraints(
    arguments: argparse.Namespace, network: NetworkFile, options: dict[str, Any]
) -> StatedConstraints:
    """Return the constraints of the flags and the file. `options` must not repeat any."""
    typed = {name: value for name, value in vars(arguments).items() if value is not None}
    if "total_power" in typed:  # a flag overrides the file
        network.limits.pop("total_power", None)
    snr_gap = _snr_gap(typed["snr_gap"]) if "snr_gap" in typed else 1.0
    keywords: dict[str, Any] = network.constraint_keywords(snr_gap)
    budget_names = []
    for name in typed.keys() & {"on_off", "objective", "amplifier_efficiency"}:
        keywords[name] = typed[name]
    for name in typed.keys() & {"total_power", "circuit_power", "power_levels"}:
        keywords[name] = _power(name, typed[name], typed, network).values.squeeze()
    if "power_levels" in keywords:
        keywords["power_levels"] = _levels(keywords["power_levels"], network)
    if "warm_start" in typed:
        keywords["warm_start"] = _of_links("warm_start", typed["warm_start"], typed, network)
    if budgets := _budgets(typed, network):
        budget_names = [name for names, _, _ in budgets for name in names]
        keywords["budgets"] = (
            _joined([a for _, a, _ in budgets], 2),
            _joined([b for *_, b in budgets], 1),
        )
    if "total_power" in keywords:
        budget_names.append("total power")
    shared = [keywords.get("total_power", 0)] + [b for _, a, b in budgets if a.max() == 1]
    if network.max_power is None and max(np.max(each) for each in shared) > 1:
        warn("Within its budget, each link is still limited to 1. --max-power raises that.")
    for name in keywords.keys() & options.keys():
        raise InputError(f"The option {name} is given twice. Remove one.")
    return StatedConstraints(keywords, snr_gap, budget_names)


def _snr_gap(text: str) -> float:
    gap = given_quantity("snr_gap", text)
    if gap.is_in_watts or gap.values.size != 1 or gap.values.item() < 1:
        raise InputError(f"--snr-gap is one ratio of at least 0dB, not {text}.")
    return gap.values.item()


def _quantity(name: str, text: str, typed: dict[str, Any]) -> Quantity:
    """Return a flag's value. If it names a file, --encoding and --decimal apply to that too."""
    return given_quantity(name, text, typed.get("encoding"), typed.get("decimal"))


def _power(name: str, text: str, typed: dict[str, Any], network: NetworkFile) -> Quantity:
    quantity = _quantity(name, text, typed)
    if quantity.is_in_watts and not network.power_unit:
        warn(
            f"{flag(name)} is in watts, so noise and max_power are taken in watts too. Give them "
            "units, as in --noise -101dBm --max-power 20dBm."
        )
    elif network.power_unit and not quantity.is_in_watts:
        warn(f"{flag(name)} {text} has no unit and is taken in watts.")
    return quantity


def _levels(levels: Floats, network: NetworkFile) -> Floats:
    """Round levels to a maximum power that is all but equal, as 20dBm and 100mW are."""
    levels = np.atleast_1d(levels)
    for maximum in np.unique(1.0 if network.max_power is None else network.max_power):
        levels = np.where(np.isclose(levels, maximum, rtol=1e-12, atol=0), maximum, levels)
    return levels


def _of_links(name: str, text: str, typed: dict[str, Any], network: NetworkFile) -> Floats:
    quantity = _quantity(name, text, typed)
    values = fitted(quantity, network.gains.shape, False)
    return in_link_order(values, quantity.labels, [network.labels], quantity.source)


def _budgets(typed: dict[str, Any], network: NetworkFile) -> list[tuple[list[str], Floats, Floats]]:
    """Return the names, A [..., M, K] and b [..., M] of each flag."""
    links, found = network.gains.shape[-1], []
    if "station_power" in typed:
        stations = network.stations
        if stations is None or typed.get("cells") != "downlink":
            raise InputError("--station-power needs --cells downlink. Otherwise use --budget.")
        numbers = np.arange(stations.max() + 1)
        quantity = _power("station_power", typed["station_power"], typed, network)
        bound = quantity.values.ravel()
        if quantity.labels and bound.size > 1:
            warn(f"{quantity.source} was read in the order of the stations, not by its labels.")
        if bound.size != 1 and bound.size < len(numbers):
            raise InputError(
                f"--station-power has {bound.size} values for {len(numbers)} stations."
            )
        costs = (stations[..., None, :] == numbers[:, None]).astype(float)
        names = [f"station {number + 1}" for number in numbers]
        found.append((names, costs, np.resize(bound, len(numbers))))
    for number, text in enumerate(typed["budget"], 1):
        left, _, right = text.rpartition("=")
        if not left:
            raise InputError(f"--budget takes COSTS=BOUND, as in 1,1,0=20dBm, not {text!r}.")
        costs = _of_links("budget", left, typed, network) * np.ones(links)
        bound = _power("budget", right, typed, network).values.squeeze()
        if bound.shape not in ((), network.gains.shape[:-2]):
            raise InputError(f"--budget {text} must end in one bound, or in one per network.")
        found.append(([f"budget {number}"], costs[..., None, :], bound[..., None]))
    if "budgets" in typed:
        found.append(_stored_budgets(typed["budgets"], network))
    return found


def _stored_budgets(path: str, network: NetworkFile) -> tuple[list[str], Floats, Floats]:
    with opened(path) as (variables, tables, _):
        if tables:
            raise InputError(
                "--budgets needs variables A and b. For a table's column, use --budget."
            )
        costs, bound = (named(variables, name).numbers() for name in "Ab")
    *batch, links, _ = network.gains.shape
    costs = np.atleast_2d(costs)
    count = costs.shape[-2]
    bound = np.full(count, bound.item()) if bound.size == 1 else bound
    bound = bound.ravel() if bound.size == count else bound
    fits = costs.shape in ((count, links), (*batch, count, links))
    if not fits or bound.shape not in ((count,), (*batch, count)):
        raise InputError(
            f"--budgets {path}: A is {costs.shape} and b is {bound.shape}. Give A a row for each "
            f"budget and a column for each of the {links} links, and b a value for each row."
        )
    return [f"row {row + 1} of A" for row in range(count)], costs, bound


def _joined(parts: list[Floats], axes: int) -> Floats:
    """Concatenate along the axis of the budgets, which is the first of the last `axes`."""
    batch = np.broadcast_shapes(*(part.shape[:-axes] for part in parts))
    spread = [np.broadcast_to(part, batch + part.shape[-axes:]) for part in parts]
    return np.concatenate(spread, -axes)
