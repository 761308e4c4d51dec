"""Find the table of the networks among the sheets of a file."""

import re
import warnings

import numpy as np

from d2d_unfold.errors import InputError, one_of
from d2d_unfold.files.formats.names import QUANTITIES, is_coordinate, is_true_gains, path_kind, role
from d2d_unfold.files.formats.text.cells import Row, Sheet
from d2d_unfold.files.formats.variables import Variable
from d2d_unfold.files.input_warnings import warn_input
from d2d_unfold.files.layouts.labels import Headings, in_link_order
from d2d_unfold.files.layouts.options import Options
from d2d_unfold.files.layouts.tables.columns import warn_of_lines, with_options
from d2d_unfold.files.layouts.tables.matrix import Table, matrix_table, quantity_table
from d2d_unfold.files.layouts.tables.records import record_header, record_variables

_NOTES_SHEET = re.compile(
    r"(?i)\W*(notes?|read ?me|about|info\w*|meta\w*|legend|comments?|remarks?|description|cover"
    r"|change ?log|history|settings|config\w*|param\w*|results?|summary)\W*"
)


def network_table(sheets: dict[str, Sheet], options: Options) -> Table:
    """Read the sheet of the networks, and the sheets named for weights, noise and constraints."""
    if "" in sheets:
        table = _table("", sheets[""], options)
        if table.matrix and options.variable is not None:
            raise InputError(
                "It is read as one matrix, so drop --variable, or name the columns of a table "
                "with one path a row, as in --columns tx,rx,gain_db."
            )
        return table
    name = options.variable
    if name is None or (name not in sheets and len(sheets) == 1 and _has_records(sheets)):
        name, table = _only_table(sheets, options)
    else:
        table = _table(name, sheets[one_of("sheet", name, sheets)], options)
    for title, sheet in sheets.items():
        if title != name and role(title) in QUANTITIES and sheet.head:
            table.variables.append(_quantity(title, sheet, table.headings))
        elif title != name and is_true_gains(title):
            true = _table(title, sheet, options)
            if not true.matrix or true.headings[:2] != table.headings[:2]:
                raise InputError(f"Sheet {title} must be a matrix with the labels of sheet {name}.")
            table.variables.append(true.matrix._replace(name=title))
        elif title != name and _may_be_filled(sheet):
            cells = [] if options.variable == name else _first_cells(sheet)  # to be warned of
            table.unused.append(Variable.of(f"sheet {title}", np.array(cells, object)))
    return table


def _first_cells(sheet: Sheet) -> list[str]:
    try:
        return [row.joined for row in sheet.head]
    except InputError as error:
        return [str(error)]


def _has_records(sheets: dict[str, Sheet]) -> bool:
    return any(record_header(sheet) for sheet in sheets.values())


def _may_be_filled(sheet: Sheet) -> bool:
    try:
        return any("".join(cells).strip() for _, cells in sheet.lines())
    except InputError:
        return True


def _only_table(sheets: dict[str, Sheet], options: Options) -> tuple[str, Table]:
    names = [name for name, sheet in sheets.items() if _may_be_filled(sheet)] or list(sheets)
    for is_likely in (
        lambda name: role(name) not in (*QUANTITIES, "pairs") and not is_true_gains(name),
        lambda name: not _NOTES_SHEET.fullmatch(name),
        lambda name: role(name) == "gains" and options.gains_as != "distance",
    ):
        names = list(filter(is_likely, names)) or names
    if len(names) == 1:
        return names[0], _table(names[0], sheets[names[0]], options)
    errors = {name: _reason_unreadable(name, sheets[name], options) for name in names}
    readable = [name for name in names if not errors[name]]
    if len(readable) != 1:
        reasons = "" if readable else "".join(f" {name}: {errors[name]}" for name in names[:3])
        raise InputError(
            f"There are sheets {', '.join(readable or names)}. Name one with --variable.{reasons}"
        )
    for name in names:
        if errors[name] and path_kind(name) not in (None, "other"):
            raise InputError(f"Sheet {name}: {errors[name]} Or name another with --variable.")
        if errors[name] and _count_numbers(sheets[name]) >= _count_numbers(sheets[readable[0]]):
            warn_input(f"Sheet {readable[0]} was read, and not the larger {name}: {errors[name]}")
    return readable[0], _table(readable[0], sheets[readable[0]], options)


def _reason_unreadable(name: str, sheet: Sheet, options: Options) -> str | None:
    """Return why the sheet holds no network, or None if it holds one."""
    try:
        with warnings.catch_warnings(action="ignore"):
            table = _table(name, sheet, options)
    except InputError as error:
        return str(error)
    has_text = any(row.is_text.any() for row in sheet.head)
    if table.matrix and has_text and min(table.matrix.shape) == 1 and not options.links:
        return "It holds a list of values."
    roles = [role(variable.name) for variable in table.variables]
    if not table.matrix and sorted(map(str, roles)) == ["rx", "tx"]:
        return "It holds pairs."
    return None


def _count_numbers(sheet: Sheet) -> int:
    try:
        return sum(row.number_count for row in sheet.head)
    except InputError:
        return 0


def _table(name: str, sheet: Sheet, options: Options) -> Table:
    sheet = with_options(sheet, options)
    warn_of_lines([], sheet.comments)
    header = record_header(sheet)
    if header is None or _names_links(header, sheet, options):
        return matrix_table(name, sheet, options)
    has_values = any(path_kind(cell) not in (None, "other") for cell in header.cells)
    has_coordinates = any(is_coordinate(role(cell)) for cell in header.cells)
    variables = record_variables(sheet, header, allow_empty=has_values or not has_coordinates)
    return Table(variables, Headings(), [], None)


def _names_links(header: Row, sheet: Sheet, options: Options) -> bool:
    """Return whether a flag says that names such as X and Y, or From and To, are of links."""
    names = [cell.casefold() for cell in header.cells if cell]
    roles = [role(name) or "" for name in names]
    coordinates_of_ends = [found for found in roles if is_coordinate(found) and "node" not in found]
    if any(map(path_kind, names)) or "weights" in roles or len(coordinates_of_ends) > 3:
        return False
    if options.gains_as and "north" in names:
        return True
    below = [row.number_count for row in sheet.head if row.line > header.line and row.number_count]
    is_square = len(below) == options.links and min(below) >= len(below) >= max(below) - 1
    return is_square and not (options.pairs_ends or options.columns)


def _quantity(name: str, sheet: Sheet, headings: Headings) -> Variable:
    (column, *more), labels = quantity_table(sheet, name)
    if more:
        raise InputError(f"Sheet {name} has several columns of numbers. Keep one.")
    values = in_link_order(column.numbers(), labels, headings[:2], f"Sheet {name}")
    # The header may name the unit, as in "noise (dBm)".
    is_named = role(column.name) == role(name) and len(column.name) > len(name)
    return Variable.of(column.name if is_named else name, values)
