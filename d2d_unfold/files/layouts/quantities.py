"""Weights, noise and constraints as users write them: with units, as lists, or in files."""

import contextlib
import os
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from d2d_unfold.errors import InputError, InputWarning
from d2d_unfold.files.formats.names import (
    BITS_PER_S,
    CONSTRAINTS,
    DB_OFFSETS,
    PER_HZ,
    WATTS,
    role,
    unit_in_name,
    unit_of,
)
from d2d_unfold.files.formats.opening import opened
from d2d_unfold.files.formats.text.cells import tidy
from d2d_unfold.files.formats.variables import Variable, flag, listing, named, with_role
from d2d_unfold.files.input_warnings import warn_input
from d2d_unfold.files.layouts.tables.matrix import quantity_table
from d2d_unfold.problem import Floats

Given = str | os.PathLike[str] | ArrayLike

_POWER_UNITS, _RATE_UNITS = (*WATTS, *DB_OFFSETS), (PER_HZ, *BITS_PER_S)
_UNITS = {  # any other quantity is a power
    "weights": ((), "1,2,0.5"),
    **dict.fromkeys(("min_rate", "max_rate"), (_RATE_UNITS, "1.5 (in bit/s/Hz), 2Mbit/s or 0,1,2")),
    **dict.fromkeys(("min_sinr", "self_interference", "snr_gap"), (("db",), "2 or 3dB")),
}
_POWER = (_POWER_UNITS, "1e-10, -101dBm, 100mW, 0.1W or 10,20,20mW")
_UPPER_BOUNDS = ("max_rate", "total_power")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+|inf)(?:e[-+]?\d+)?"
_ITEM = re.compile(rf"({_NUMBER})(?:/({_NUMBER}))?([a-zμ][a-zμ/]*)?")


class Quantity(NamedTuple):
    """The values of a quantity such as the noise, and where they came from."""

    values: Floats  # linear
    is_in_watts: bool  # False where no unit was given
    source: str
    labels: list[str] | None = None
    is_per_second: bool = False  # a rate in bit/s, and not in bit/s/Hz


def given_quantity(
    name: str, given: Given, encoding: str | None = None, decimal: str | None = None
) -> Quantity:
    """Parse a quantity such as `noise` into linear values; a power with a unit is in watts.

    `given` is a number, an array, text such as "-101dBm" or "10,20,20mW", or a file, written
    FILE:VARIABLE where it holds several arrays. `encoding` and `decimal` are those of the network's
    file, and apply to this one where it is ambiguous by itself.
    """
    if isinstance(given, os.PathLike):
        return _from_file(name, os.fspath(given), None, encoding, decimal)
    if not isinstance(given, str):
        try:
            return _linear(name, np.asarray(given, float), "", flag(name))
        except (ValueError, TypeError) as error:
            if isinstance(error, InputError):
                raise
            if not np.iterable(given):
                raise InputError(f"{flag(name)} must be numbers or text, not {given!r}.") from None
            given = ",".join(map(str, given))  # a list with units
    typed = _from_text(name, given)
    if typed:
        return typed
    if file := file_and_variable(given):
        return _from_file(name, *file, encoding, decimal)
    examples = _UNITS.get(name, _POWER)[1]
    raise InputError(
        f"{flag(name)} {given[:80]!r} is neither numbers nor a file that exists. "
        f"Write it like {examples}, or check the path."
    )


def file_and_variable(text: str) -> tuple[str, str | None] | None:
    """Split FILE or FILE:VARIABLE into its parts, or return None if there is no such file."""
    path, _, variable = text.rpartition(":")
    return (text, None) if _exists(text) else (path, variable) if _exists(path) else None


def _exists(path: str) -> bool:
    return bool(path) and os.path.exists(Path(path))  # noqa: PTH110 (pathlib raises on long names)


def _from_text(name: str, text: str) -> Quantity | None:
    compact = re.sub(r"\s+(?=[a-zμ])(?!inf)", "", tidy(text).lower().strip("[]() "))
    items = [_ITEM.fullmatch(item) for item in re.split(r"\s*[,;]\s*|\s+", compact)]
    found = [item for item in items if item]
    units = [unit_of(item[3] or "") for item in found]
    if len(found) < len(items) or not set(units) <= {"", *_POWER_UNITS, *_RATE_UNITS}:
        return None
    if not any(units[:-1]):
        units = units[-1:] * len(units)
    if len({unit in ("", "db", PER_HZ) for unit in units}) > 1 or (any(units) and not all(units)):
        raise InputError(
            f"{flag(name)} {text}: give a unit of one kind to every value, or only to the last."
        )
    with np.errstate(all="ignore"):
        parts = [
            _linear(name, np.array(float(item[1])) / float(item[2] or 1), unit, flag(name))
            for item, unit in zip(found, units, strict=True)
        ]
    return parts[0]._replace(values=np.array([part.values for part in parts]).squeeze())


def _from_file(
    name: str, path: str, variable: str | None, encoding: str | None, decimal: str | None
) -> Quantity:
    if (encoding or decimal) and Path(path).is_file():  # a pipe can be read only once
        strict = warnings.catch_warnings(action="error", category=InputWarning)
        with contextlib.suppress(InputError, InputWarning), strict:
            return _from_file(name, path, variable, None, None)
    with opened(path, encoding, decimal) as (variables, tables, _):
        labels = None
        if tables:
            sheets = [sheet for sheet in tables if sheet == variable]
            sheets = sheets or [sheet for sheet in tables if role(sheet) == name]
            sheets = (
                sheets or [title for title, sheet in tables.items() if sheet.head] or list(tables)
            )
            if len(sheets) > 1:
                raise InputError(f"Choose a sheet, as in {flag(name)} {path}:{sheets[0]}")
            variables, labels = quantity_table(tables[sheets[0]], name)
            variable = None if variable == sheets[0] else variable
        chosen = named(variables, variable) if variable else with_role(variables, name)
        if chosen is None and len(variables) != 1:
            raise InputError(
                f"Choose from {listing(variables)}, as in {flag(name)} {path}:VARIABLE"
            )
        quantity = stored_quantity(name, chosen or variables[0])
    return quantity._replace(source=f"{flag(name)} {path}", labels=labels)


def stored_quantity(name: str, variable: Variable) -> Quantity:
    """Convert a variable of a file to linear values, by the unit in its name."""
    source = f"{variable.name} in the file"
    if not variable.is_numeric and variable.load().size == 1:
        typed = _from_text(name, variable.texts()[0])
        if typed:
            return typed._replace(source=source)
    unit = "" if name == "weights" else unit_in_name(variable.name)
    return _linear(name, variable.numbers(), unit, source)


def _linear(name: str, values: NDArray[Any], unit: str, source: str) -> Quantity:
    if unit and name == "weights":
        raise InputError(f"Weights have no unit. Remove it from {source}.")
    units, examples = _UNITS.get(name, _POWER)
    if unit and unit not in units:
        raise InputError(f"The unit of {source} does not fit. Write it like {examples}.")
    if np.iscomplexobj(values) and values.imag.any():
        raise InputError(f"{source} is complex. Give real values with {flag(name)}.")
    values = np.asarray(values.real, float)
    with np.errstate(over="ignore"):
        if unit in DB_OFFSETS:
            values = np.asarray(10 ** ((values + DB_OFFSETS[unit]) / 10))
        elif unit:
            values = np.asarray(values * (WATTS | BITS_PER_S).get(unit, 1.0))
    if name in CONSTRAINTS:  # an empty cell is no constraint
        values = np.where(np.isnan(values), np.inf if name in _UPPER_BOUNDS else 0.0, values)
    is_allowed = np.isfinite(values) | ((values > 0) & (name in _UPPER_BOUNDS))
    bad = values[~is_allowed | (values <= 0 if name == "noise" else values < 0)]
    if bad.size:
        decibels = "dBm" if "dbm" in units else "dB"
        in_db = "db" in units and not unit and -np.inf < bad[0] < 0
        raise InputError(
            f"{source} holds {bad[0]:g}, but must be finite and "
            f"{'above' if name == 'noise' else 'at least'} 0."
            + (
                f" If it is in {decibels}, write {flag(name)} {bad[0]:g}{decibels},"
                if in_db
                else ""
            )
            + (f" or name it {name}_{decibels.lower()} in a file." if in_db else "")
        )
    return Quantity(values, unit in _POWER_UNITS and unit != "db", source, None, unit in BITS_PER_S)


def per_network(quantity: Quantity, gains_shape: tuple[int, ...], is_batch_last: bool) -> Floats:
    """Return the values as a scalar or [N]. A column may repeat its network's value."""
    values = quantity.values
    if len(gains_shape) == 3 and values.size == gains_shape[0] and values.size in values.shape:
        return values.ravel()
    values = np.atleast_1d(fitted(quantity, gains_shape, is_batch_last))
    least = values.min(-1, keepdims=True)
    if not ((values == least) | np.isinf(values)).all() or np.isinf(least).any():
        raise InputError(f"{quantity.source} must have one value for each network.")
    return least[..., 0]


def fitted(quantity: Quantity, gains_shape: tuple[int, ...], is_batch_last: bool) -> Floats:
    """Return the values as a scalar, [K], [N, K] or [N, 1], to broadcast with the links."""
    values, links = quantity.values, gains_shape[-1]
    networks = gains_shape[0] if len(gains_shape) == 3 else None
    if values.size == 1:
        return values.reshape(())
    if values.size in values.shape:  # MATLAB has only rows and columns
        if values.size == links == networks:
            warn_input(
                f"{quantity.source} was read as one value per link. For one per network, "
                f"repeat them in a {links} x {links} array."
            )
        if values.size in (links, networks):
            return values.reshape(links) if values.size == links else values.reshape(-1, 1)
    values = values.squeeze()
    for candidate in (values.T, values) if is_batch_last else (values, values.T):
        if candidate.shape == (networks, links):
            return np.ascontiguousarray(candidate)
    has_header = values.shape == (links + 1,) and values[0] == 0
    hint = " If the first 0 is a header from pandas, remove it." if has_header else ""
    batch = f", or {networks} x {links} for each network and link" if networks else ""
    raise InputError(
        f"{quantity.source} has {' x '.join(map(str, values.shape))} values, but there are "
        f"{links} links. Give one value, or one per link{batch}.{hint}"
    )
