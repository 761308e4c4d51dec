"""`read_networks`: the one way in for users' files."""

import dataclasses
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from d2d_unfold.errors import InputError, one_of, positive_number
from d2d_unfold.files.formats.names import CONSTRAINTS, QUANTITIES, role
from d2d_unfold.files.formats.opening import opened
from d2d_unfold.files.formats.text.cells import DECIMAL_MARKS
from d2d_unfold.files.formats.variables import Variable, flag, listing, with_role
from d2d_unfold.files.input_warnings import warn_input, warn_of_low_snr
from d2d_unfold.files.layouts.dispatch import read_links
from d2d_unfold.files.layouts.gains import direct_gains
from d2d_unfold.files.layouts.labels import Headings, clean, in_link_order, link_labels
from d2d_unfold.files.layouts.links import Links
from d2d_unfold.files.layouts.options import BATCH_AXES, Options, listed
from d2d_unfold.files.layouts.pairing import given_pairs
from d2d_unfold.files.layouts.quantities import (
    Given,
    Quantity,
    fitted,
    given_quantity,
    per_network,
    stored_quantity,
)
from d2d_unfold.files.layouts.tables.columns import warn_of_columns
from d2d_unfold.problem import Floats

DATASET_VERSION = 1

_ABOUT_DATASET = ("dataset_version", "batch_axis", "scenario")
_SET_BY_RADIO = {"noise": {"noise_dbm_per_hz", "bandwidth_hz"}, "max_power": {"power_dbm"}}
_MOST_UNUSED = 40  # that are named


@dataclass(slots=True, eq=False, kw_only=True)
class NetworkFile:
    """One network or a batch, read from a file. What neither file nor caller gave is None.

    Attributes:
        gains: `[K, K]` or `[N, K, K]`, linear, receiver by transmitter.
        weights: It broadcasts to `[..., K]`, as do `noise` and `max_power`.
        noise: The linear noise power.
        max_power: The linear maximum power.
        power_unit: "W" if the noise or the maximum power came with a unit.
        labels: The K names of the links.
        positions: `[..., K, 4]`, with tx_x, tx_y, rx_x and rx_y in metres.
        sources: For people to read: where each field came from, and what was "unused".
        limits: The constraints as they were stated: `min_rate` and `max_rate` in bit/s/Hz, and
            `min_sinr` and `self_interference` as ratios, all shaped like the weights; and
            `total_power`, a scalar or `[N]` in the unit of `max_power`.
        bandwidth_hz: The bandwidth, where it is known.
        stations: `[..., K]`, with `cells`: the station that serves each link, counted from 0.
        true_gains: Shaped like `gains`: the gains on which powers are to be scored, if the file
            says that `gains` are only estimates.
    """

    gains: Floats
    weights: Floats | None
    noise: Floats | None
    max_power: Floats | None
    power_unit: str | None
    labels: list[str] | None
    positions: Floats | None
    sources: dict[str, str]
    limits: dict[str, Floats] = field(default_factory=dict)
    bandwidth_hz: float | None = None
    stations: NDArray[np.intp] | None = None
    true_gains: Floats | None = None

    def constraint_keywords(self, snr_gap: float = 1.0) -> dict[str, Floats]:
        """Return `limits` as keywords of `solve`, with `min_sinr` folded into `min_rate`.

        Args:
            snr_gap: The linear gap in `rate = log2(1 + SINR / snr_gap)`.
        """
        keywords = dict(self.limits)
        if "min_sinr" in keywords:
            min_rate = np.log1p(keywords.pop("min_sinr") / snr_gap) / math.log(2)
            keywords["min_rate"] = np.maximum(min_rate, keywords.get("min_rate", 0))
        return keywords


def read_networks(
    path: str | os.PathLike[str],
    *,
    gains_as: str | None = None,
    transpose: bool = False,
    variable: str | None = None,
    batch_axis: str | None = None,
    links: int | None = None,
    axes: str | Sequence[str] | None = None,
    pairs: Given | None = None,
    pairs_from: int | None = None,
    cells: str | None = None,
    weights: Given | None = None,
    noise: Given | None = None,
    max_power: Given | None = None,
    min_rate: Given | None = None,
    max_rate: Given | None = None,
    min_sinr: Given | None = None,
    self_interference: Given | None = None,
    columns: str | Sequence[str] | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sparse: bool = False,
    **radio: float,
) -> NetworkFile:
    """Read gains, distances or positions from a file of any known format; "-" is standard input.

    The keywords are the flags of `d2d-unfold solve`, which docs/files.md explains. `weights`,
    `noise`, `max_power` and the constraints override the file, and take numbers, arrays, text such
    as "-101dBm", or a file. `radio` goes to the path-loss model. With `sparse`, one network that is
    stored sparsely or as positions is not made dense, and may have far more links.

    Bad input raises InputError, and unusual input issues an InputWarning.
    """
    options = Options(
        gains_as=gains_as,
        transpose=transpose,
        variable=variable,
        batch_axis=batch_axis,
        links=links,
        axes=tuple(" ".join(listed(axes)).lower().split()),
        columns=listed(columns),
        missing=tuple(text.lower() for text in listed(missing)),
        cells=cells,
        has_pairs=pairs is not None,
        sparse=sparse,
        radio=radio,
    )
    if decimal is not None:
        one_of("--decimal", decimal, DECIMAL_MARKS)
    overrides = {
        "weights": weights,
        "noise": noise,
        "max_power": max_power,
        "min_rate": min_rate,
        "max_rate": max_rate,
        "min_sinr": min_sinr,
        "self_interference": self_interference,
    }
    quantities = {
        name: given_quantity(name, given, encoding, decimal)
        for name, given in overrides.items()
        if given is not None
    }
    link_ends = given_pairs(pairs, pairs_from, encoding)
    with opened(path, encoding, decimal) as contents:
        _check_version(contents.variables)
        if not (batch_axis or axes) and (stored_axis := _stored_batch_axis(contents.variables)):
            options = dataclasses.replace(options, batch_axis=stored_axis)
        found, names, table_columns = read_links(contents, options, link_ends)
        quantities = (
            _radio_quantities(found) | _stored_quantities(found, quantities, options) | quantities
        )
        if found.is_received_dbm and "noise" in quantities and quantities["noise"].is_in_watts:
            sent = Quantity(np.array(1e-3), True, "as for the received powers")
            quantities.setdefault("max_power", sent)
        bandwidth_hz = _bandwidth_hz(found, quantities, options)
        labels = _labels(found, is_preferred=link_ends is not None)
        values = {
            name: per_network(quantity, found.gains.shape, found.is_batch_last)
            if name == "total_power"
            else _per_link(quantity, found, labels, bandwidth_hz)
            for name, quantity in quantities.items()
        }
        used = {variable.name for variable in found.used} | {*_ABOUT_DATASET}
        warn_of_columns(
            [v for v in table_columns if v.name not in used and role(v.name) not in quantities]
        )
    sources = {"gains": found.layout} | {name: q.source for name, q in quantities.items()}
    if found.true_gains is not None:
        sources["true_gains"] = "true_gains in the file"
    if unused := [name for name in names if name not in used]:
        sources["unused"] = listing([clean(name) for name in unused], _MOST_UNUSED)
    direct = direct_gains(found.gains)
    if found.has_gaps or not direct.any():
        _warn_of_missing_direct_paths(direct, labels)
    warn_of_low_snr(direct, values.get("noise"), values.get("max_power"))
    return NetworkFile(
        gains=found.gains,
        weights=values.get("weights"),
        noise=values.get("noise"),
        max_power=values.get("max_power"),
        power_unit=_power_unit(quantities),
        labels=labels,
        positions=found.positions,
        sources=sources,
        limits={name: values[name] for name in CONSTRAINTS if name in values},
        bandwidth_hz=bandwidth_hz,
        stations=found.stations,
        true_gains=found.true_gains,
    )


def _check_version(variables: list[Variable]) -> None:
    for variable in variables:
        if variable.name == "dataset_version" and variable.texts() != [f"{DATASET_VERSION}"]:
            raise InputError("A newer d2d-unfold wrote this dataset. Upgrade to read it.")


def _stored_batch_axis(variables: list[Variable]) -> str | None:
    stored = [variable.texts() for variable in variables if variable.name == "batch_axis"]
    return next((axis for axis in BATCH_AXES if [axis] in stored), None)


def _radio_quantities(found: Links) -> dict[str, Quantity]:
    if found.radio is None:
        return {}
    powers_dbm = {"noise": found.radio.noise_dbm, "max_power": found.radio.power_dbm}
    return {
        name: Quantity(np.array(10 ** (power_dbm / 10 - 3)), True, "the radio model")
        for name, power_dbm in powers_dbm.items()
    }


def _stored_quantities(
    found: Links, given: dict[str, Quantity], options: Options
) -> dict[str, Quantity]:
    quantities = {}
    used = {variable.name for variable in found.used}
    free = [variable for variable in found.variables if variable.name not in used]
    for name in QUANTITIES:
        is_modelled = found.radio and _SET_BY_RADIO.get(name, set()) & options.radio.keys()
        if name not in given and not is_modelled and (stored := with_role(free, name)):
            quantities[name] = stored_quantity(name, stored)
            found.used.append(stored)
    return quantities


def _bandwidth_hz(found: Links, quantities: dict[str, Quantity], options: Options) -> float | None:
    if found.radio:
        return found.radio.bandwidth_hz
    has_rates = quantities.keys() & {"min_rate", "max_rate"}
    if unusable := options.radio.keys() - ({"bandwidth_hz"} if has_rates else set()):
        also = " and for rates in bit/s" if min(unusable) == "bandwidth_hz" else ""
        raise InputError(f"It holds gains, and {flag(min(unusable))} is only for positions{also}.")
    bandwidth_hz = options.radio.get("bandwidth_hz")
    return None if bandwidth_hz is None else positive_number("--bandwidth-hz", bandwidth_hz)


def _labels(found: Links, is_preferred: bool) -> list[str] | None:
    """A variable of labels names the links, unless their rows and columns already do."""
    used = {variable.name for variable in found.used}
    if found.labels and not is_preferred:
        return found.labels
    try:
        stored = with_role([v for v in found.variables if v.name not in used], "labels")
        labels = stored.texts() if stored else None
    except ValueError as error:
        warn_input(f"The labels were not used. {error}")
        return found.labels
    if stored is None or labels is None:
        return found.labels
    if len(labels) != (links := found.gains.shape[-1]):
        warn_input(f"The labels were not used, as there are {len(labels)} for {links} links.")
        return found.labels
    found.used.append(stored)
    return link_labels(Headings(labels))


def _per_link(
    quantity: Quantity, found: Links, labels: list[str] | None, bandwidth_hz: float | None
) -> Floats:
    values = fitted(quantity, found.gains.shape, found.is_batch_last)
    if quantity.is_per_second:
        if bandwidth_hz is None:
            raise InputError(f"{quantity.source} is in bit/s, so add --bandwidth-hz.")
        values = np.asarray(values / bandwidth_hz)
    return in_link_order(values, quantity.labels, [labels, *found.headings[:2]], quantity.source)


def _warn_of_missing_direct_paths(direct: Floats, labels: list[str] | None) -> None:
    unserved = np.flatnonzero((np.atleast_2d(direct) == 0).any(0)).tolist()
    if unserved:
        names = [labels[link] if labels else str(link + 1) for link in unserved]
        where = " in some network" if direct.ndim > 1 else ""
        warn_input(
            f"No direct path{where}, so switched off: link {listing(names)}. "
            "If that is a gap in the data, fill in the gain from its transmitter to its receiver."
        )


def _power_unit(quantities: dict[str, Quantity]) -> str | None:
    plain = [
        name
        for name in ("noise", "max_power")
        if name not in quantities or not quantities[name].is_in_watts
    ]
    if len(plain) == 1:
        (name,) = plain
        taken = "has no unit and is taken in watts" if name in quantities else "is taken as 1 W"
        example = "-101dBm" if name == "noise" else "20dBm (0dBm if the gains are received dBm)"
        warn_input(f"{name} {taken}. Give it a unit too, as in {flag(name)} {example}.")
    total = quantities.get("total_power")
    if total and total.is_in_watts == (len(plain) == 2):
        raise InputError(f"Give a unit to all or none of noise, max_power and {total.source}.")
    return None if len(plain) == 2 else "W"
