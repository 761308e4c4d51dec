"""The row and column labels of a matrix, which name the links and may show their order."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from d2d_unfold.errors import InputError
from d2d_unfold.files.formats.names import ENDS
from d2d_unfold.files.input_warnings import warn_input
from d2d_unfold.problem import Floats

_TRANSMITTER = re.compile(r"(?i)(?<![a-z])(tx|transmitters?|senders?|src|source|from)(?![a-z])")
_RECEIVER = re.compile(r"(?i)(?<![a-z])(rx|receivers?|dst|destination|to)(?![a-z])")
_STATION, _USER = (
    re.compile(rf"(?i)(?<![a-z])({ENDS[end]})(?![a-z])") for end in ("station", "user")
)
_SHORT_END = re.compile(r"[tr](\d+)")
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")


class Headings(NamedTuple):
    """The labels of the rows and of the columns, and the text in the top left cell."""

    rows: list[str] | None = None
    columns: list[str] | None = None
    corner: str = ""


def _keys(labels: list[str]) -> list[str]:
    """Strip case, punctuation and words for the two ends, so that "Tx A" matches "rx_a"."""
    normalized = (_RECEIVER.sub("", _TRANSMITTER.sub("", clean(label))) for label in labels)
    return [re.sub(r"[\W_]", "", label.casefold()) for label in normalized]


def link_keys(labels: list[str]) -> list[str]:
    """Return keys that are equal for both ends of a link: tx1, T1 and 01 all match rx_1."""
    keys = _keys([node_key(label) for label in labels])
    if all(map(_SHORT_END.fullmatch, keys)) and len({key[0] for key in keys}) == 1:
        keys = [key[1:] for key in keys]
    is_distinct = len(set(keys)) == len(keys)  # as 1.10 and 11.0 are not
    return [node_key(key) for key in (keys if is_distinct else labels)]


def node_key(label: str) -> str:
    """Return a key that is equal for all spellings of one name, such as 7, 07 and 7.0."""
    if label.isascii() and label.isdecimal():
        return label.lstrip("0") or "0"
    text = unicodedata.normalize("NFKC", clean(label)).casefold()
    is_number = re.fullmatch(r"\d{1,15}([.,]0*)?|\d([.,]\d+)?e\+\d\d", text, re.ASCII)
    return f"{float(text.replace(',', '.')):.15g}" if is_number else text


def same_labels(first: list[str] | None, second: list[str] | None) -> bool:
    return bool(first and second and sorted(_keys(first)) == sorted(_keys(second)))


def _kind(labels: list[str] | None) -> str | None:
    for kind, words in (("stations", _STATION), ("users", _USER)):
        if labels and all(words.search(label) for label in labels):
            return kind
    return None


def are_stations_rows(headings: Headings) -> bool | None:
    """Return whether the rows are base stations and the columns users, or None if unknown."""
    down, _, across = re.sub(r"\\", "/", headings.corner).partition("/")
    rows, columns = (
        _kind(headings.rows) or _kind([down]),
        _kind(headings.columns) or _kind([across]),
    )
    if [rows, columns].count("stations") == 1:
        return rows == "stations"
    return None


def two_indices(names: list[str], links: int) -> list[tuple[int, int]] | None:
    """Return the indices in names such as g12 or h_0_1, if the names cover every path."""
    found = [re.findall(r"\d{1,6}", name) for name in names]
    digits = [list(own[0]) if len(own) == 1 else own for own in found]
    indices = [(int(own[0]), int(own[1])) for own in digits if len(own) == 2]
    is_square = len({number for pair in indices for number in pair}) == links
    return indices if is_square and len(set(indices)) == len(names) == links**2 else None


def clean(label: str) -> str:
    """Return the label on one line, without control characters that a terminal would obey."""
    if label.isascii() and label.isalnum():
        return label
    text = " ".join(unicodedata.normalize("NFC", _COLOUR_CODE.sub("", label)).split())
    return "".join(letter for letter in text if unicodedata.category(letter) not in ("Cc", "Cs"))


def _matching_order(labels: list[str] | None, wanted: list[str] | None) -> list[int] | None:
    """Return the index of each wanted label, if both lists are the same links in another order."""
    if not labels or not wanted:
        return None
    keys, wanted_keys = _keys(labels), _keys(wanted)
    places = {key: place for place, key in enumerate(keys)}
    if keys == wanted_keys or len(places) < len(keys) or sorted(keys) != sorted(wanted_keys):
        return None
    return [places[key] for key in wanted_keys]


def in_link_order(
    values: Floats, labels: list[str] | None, link_names: Sequence[list[str] | None], source: str
) -> Floats:
    """Return `values` [..., K], sorted by their `labels` to match one list of `link_names`.

    Labels that name no link leave the order as it is. Those that name only some are refused,
    unless each already stands at its link's place.
    """
    if not labels or len(labels) != (values.shape[-1] if values.ndim else 1):
        return values
    keys, known = _keys(labels), [names for names in link_names if names]
    for names in known:
        if order := _matching_order(labels, names):
            return values[..., order]
    if keys in map(_keys, known):
        return values
    numbers = [node_key(label) for label in labels]
    is_named = any(set(keys) & set(_keys(names)) for names in known)
    for first in (0, 1) if len(labels) > 1 else (0,):
        counted = [str(first + place) for place in range(len(labels))]
        if numbers == counted:  # only the rows' numbers
            return values
        if sorted(numbers) == sorted(counted) and not is_named:
            warn_input(
                f"{source} was read in its own order, not by the numbers that label its values. "
                "If those are the links' numbers, sort the values by them."
            )
    for names in known:
        places = {key: place for place, key in enumerate(_keys(names)) if key}
        is_misplaced = any(places.get(key, place) != place for place, key in enumerate(keys))
        if is_misplaced or (len(labels) < len(names) and keys[0] in places):
            lacking = next((names[at] for key, at in places.items() if key not in keys), "each")
            raise InputError(
                f"{source} names some links, but has no value for {clean(lacking)}. "
                "Give each link one value, under its label."
            )
    return values


def _end(labels: list[str] | None) -> str | None:
    for end, words in (("transmitters", _TRANSMITTER), ("receivers", _RECEIVER)):
        other = _RECEIVER if words is _TRANSMITTER else _TRANSMITTER
        if labels and all(words.search(label) and not other.search(label) for label in labels):
            return end
    return None


def column_order(headings: Headings) -> list[int] | None:
    """Return the column order that puts each link on the diagonal, or None to keep the order."""
    order = _matching_order(headings.columns, headings.rows)
    if not order:
        return None
    names_nodes = _end(headings.rows) or _end(headings.columns)  # tx2 may well send to rx1
    warn_input(
        "The columns have the labels of the rows in another order. "
        + (
            "Links were paired by position: sort the columns if they should be paired by label."
            if names_nodes
            else "Links were paired by label: rename the columns to pair them by position."
        )
    )
    return None if names_nodes else order


def rows_are(headings: Headings) -> str | None:
    """Return "receivers" or "transmitters" if the labels say what the rows are, or else None."""
    opposite = {"transmitters": "receivers", "receivers": "transmitters", None: None}
    corner = re.split(r"[\\/]", headings.corner)[0]
    return _end(headings.rows) or opposite[_end(headings.columns)] or _end([corner])


def link_labels(headings: Headings) -> list[str] | None:
    """Return one name for each link, as "tx -> rx" where its row and column labels differ."""
    receivers, transmitters = headings.rows or headings.columns, headings.columns or headings.rows
    if not receivers or not transmitters or not any(receivers + transmitters):
        return None
    if receivers == transmitters:
        return [clean(label) or str(link) for link, label in enumerate(receivers, 1)]
    ends = zip(map(clean, receivers), map(clean, transmitters), strict=True)
    return [
        f"{tx} -> {rx}" if tx and rx and rx.casefold() != tx.casefold() else rx or tx or str(link)
        for link, (rx, tx) in enumerate(ends, 1)
    ]
