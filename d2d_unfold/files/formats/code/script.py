"""The variables that pasted code defines.

A variable has a value only if it is set once, to a constant expression, and no other statement can
change it. Any other variable is refused when it is used, with the statement that is the cause.
"""

import math
import re
from typing import Any

import numpy as np

from d2d_unfold.errors import InputError
from d2d_unfold.files.formats.code import arithmetic, matlab, python
from d2d_unfold.files.formats.code.arithmetic import Array
from d2d_unfold.files.formats.code.displays import with_displays_joined
from d2d_unfold.files.formats.code.statements import (
    NAME,
    Statement,
    language_of,
    statements,
)
from d2d_unfold.files.formats.names import (
    FACTOR,
    QUANTITIES,
    is_true_gains,
    path_kind,
    role,
    unit_in_name,
    words,
)
from d2d_unfold.files.formats.variables import Variable, flag
from d2d_unfold.files.input_warnings import warn_input

_UNNAMED = "the array"
_MOST_VARIABLES = 1000
_SAVE = {
    "MATLAB": "save('network.mat', 'G', 'noise')",
    "Julia": 'writedlm("gains.txt", G)',
    "Python": "np.savez('network.npz', gains=G, noise=noise)",
    "R": "write.csv(G, 'gains.csv')",
}
_ASSIGNMENT = re.compile(
    rf"(?s)(?:(?:const|let|var|global) )?({NAME})(?:\(:, ?:, ?(\d+)\)|: [\w.]+)? *=(?!=)\s*(.*)"
)
_TARGETS = re.compile(rf"(?<![\w.])((?:{NAME}[ ,]*+)++)\]? *[-+*/^.@]*=(?!=)")
_READ_ONLY = re.compile(
    r"(?s)[\w.]+|((if|elif|elseif|while)(?!.*: *[\w.]+\()|assert|import|from|return [\w.]+$"
    r"|plt|f?print(f|ln)?|disp(lay)?|plot|imagesc|bar|(np\.|torch\.)?save\w*|write\w*|whos)\b.*"
)
# Calls that change an array even though their result is assigned, as in `p = np.put(G, 0, 1)`.
_IN_PLACE = re.compile(
    r"\b(put(mask|_along_axis)?|fill(_diagonal)?|copyto|place|itemset|shuffle|at|\w+[_!])\("
    r"|[(,] ?(out|inplace)=|(?<!np)(?<!numpy)(?<!torch)"
    r"\.(sort|resize|partition|append|extend|insert|pop|remove|reverse)\("
)
_SETS_ANYTHING = re.compile(r"(load|run|source|include|eval|exec)\b")
_QUERY = re.compile(rf"\b(size|len|length|numel|nrow|ncol|dim|diag|shape)\({NAME}|\b\w+\.shape\b")
_MATRIX_LITERAL = re.compile(r"\d[\s,]*[;\n][\s\[]*-?\.?\d|\][\s,;]*\[|\b(reshape|matrix)\(")
_VIEW = re.compile(r"[\w.]+(\[.*\])?|.*(as_?array|as_tensor|reshape|ravel|view|transpose)\(.*")
_UNIT = re.compile(r"(?!.*\b(?:not|from|to|lin))(?:\D*(?:\bin |[(\[]))?(dB[mW]?)[)\].]*")
_GAINS = re.compile(r"(?i)(g|gains?)_?(lin|linear|db|mat|matrix)?")
_RESULT = re.compile(r"p|powers?|r|rates?|sinrs?|wsr|signal|interf.*|obj.*|res|results?|sol.*")


def code_variables(text: str) -> list[Variable]:
    """Return the variables that the text assigns or prints."""
    script = _Script(language_of(text))
    found = list(with_displays_joined(statements(text, script.language)))
    # Where the matrix is not inside a function, nothing says that a function is called.
    is_script = any(not s.is_in_function and _MATRIX_LITERAL.search(s.text) for s, _ in found)
    for statement, shown in found:
        is_certain = not (statement.is_conditional or (is_script and statement.is_in_function))
        script.read(statement, shown, is_certain)
        if len(script.values) > _MOST_VARIABLES:
            raise InputError(f"It sets more than {_MOST_VARIABLES} variables. Keep the network's.")
    return [script.variable(name) for name in script.values]


class _Script:
    """What is known about each variable, after the statements so far."""

    def __init__(self, language: str) -> None:
        self.language, self.is_elementwise = language, True
        self.values: dict[str, Any] = {}  # None where it is unknown
        self.errors: dict[str, str] = {}  # why it is unknown
        self.objections: dict[str, str] = {}
        self.intermediates: set[str] = set()
        self.pages: dict[str, Array] = {}  # with room for more, to avoid a copy for each
        self.units: dict[str, str] = {}
        self.views: dict[str, list[str]] = {}  # of which variables it may share the memory

    def read(self, statement: Statement, shown: Array | None, is_certain: bool) -> None:
        code = statement.without_strings
        simple = _ASSIGNMENT.fullmatch(statement.text)
        if simple and "=" in simple[3] and len(_targets(code)) > 1:  # as in a = b = 1
            simple = None
        targets = [simple[1]] if simple else _targets(code)
        if self.language == "R" and re.match(r"(?!\w*names)\w+\(.*\) *=", code):  # diag(G) <- 0
            targets = self._mentioned(code.partition("=")[0])
        sources = self._mentioned(_QUERY.sub("", code.partition("=")[2] if simple else code))
        value: Any = shown
        reason = "is in a loop, a branch or a function"
        if shown is None:
            value, reason = self._evaluate(simple[3] if simple else statement.text, reason)
        if not targets and not sources and (np.size(value) > 1 or _MATRIX_LITERAL.search(code)):
            targets = [] if value is None and _READ_ONLY.fullmatch(code) else [_UNNAMED]
        if not targets:
            self._read_command(statement, sources)
            return
        if targets == [_UNNAMED] and any(_are_close(value, v) for v in self.values.values()):
            return  # a console's echo
        value = value if is_certain else None
        for name in targets:
            if not simple and name != _UNNAMED:
                self._forget(self._mentioned(name) or [name], statement, f"may change {name}")
            elif name in self.values and not (simple and simple[2]):
                if not _are_close(value, self.values[name]):
                    self._forget([name], statement, f"sets {name} a second time")
            elif value is None:
                self._forget([name], statement, reason)
            elif simple and simple[2]:
                self._add_page(name, int(simple[2]), np.array(value), statement)
            else:
                self.values[name] = value
                self._note_comment(name, statement)
        if _IN_PLACE.search(code):
            for name in sources:
                self._forget([name], statement, f"may change {name}")
        if simple and self.language == "Python" and _VIEW.fullmatch(simple[3]):
            self.views[simple[1]] = sources
        self._note_derived(targets, [s for s in sources if s not in targets], statement)

    def _evaluate(self, text: str, reason: str) -> tuple[Any, str]:
        """Return the value of an expression, or None and the reason."""
        known = arithmetic.CONSTANTS | self.values
        known = {k: v for k, v in known.items() if k not in self.errors}  # pi may be redefined
        self.is_elementwise &= "matrix(" not in text or self.language == "R"  # unlike np.matrix
        try:
            with np.errstate(all="ignore", invalid="raise"):
                if self.language == "MATLAB":
                    return matlab.evaluate(text, known), reason
                if self.language == "R":
                    text = text.replace("^", "**")
                    known |= {"TRUE": 1, "T": 1, "FALSE": 0, "F": 0, "NA": math.nan}
                value = python.evaluate(text, known, self.is_elementwise)
                return (value if np.array(value).dtype.kind in "fc" else None), reason
        except InputError as error:
            return None, str(error)
        except Exception:  # whatever is not supported, and whatever NumPy makes of it
            return None, "is not just numbers and simple arithmetic"

    def _mentioned(self, code: str) -> list[str]:
        """Return the variables that the code names, also as `G.T` or by their struct."""
        names = {f"{name}." for name in re.findall(rf"(?<![\w.]){NAME}", code)}
        roots = {name.partition(".")[0] for name in names}
        return [
            name
            for name in self.values
            if name.partition(".")[0] in roots
            and any(f"{name}.".startswith(n) or n.startswith(f"{name}.") for n in names)
        ]

    def _read_command(self, statement: Statement, sources: list[str]) -> None:
        """Take a statement that assigns nothing, which may also be prose."""
        code = statement.without_strings
        if _SETS_ANYTHING.match(code):
            self._forget(list(self.values), statement, "may change any variable")
        elif re.match(r"[-+*/.^ ]*\d|[⋮⋯]", code) or (FACTOR.search(code) and "(" not in code):
            raise InputError(f"{statement} is not understood. {self._advice()}")
        elif not _READ_ONLY.fullmatch(code):
            for name in sources:
                self._forget([name], statement, f"may change {name}")
            if not sources and re.search(r"\b\d", code) and "(" not in code:
                warn_input(f"{statement} was not used.")

    def _forget(self, names: list[str], statement: Statement, reason: str) -> None:
        for name in names:
            message = self.errors.setdefault(name, f"{statement} {reason}. {self._advice(name)}")
            is_matrix = _is_matrix(self.values.get(name)) or _MATRIX_LITERAL.search(statement.text)
            if (is_matrix or _GAINS.fullmatch(name)) and role(name) in (None, "gains"):
                self.objections[name] = message
            self.values[name] = None
            self._forget(self.views.pop(name, []), statement, reason)

    def _note_comment(self, name: str, statement: Statement) -> None:
        """Take the unit of plain numbers from a comment such as "in dB"."""
        is_literal = not re.search("[a-df-z^]", statement.text.partition("=")[2], re.IGNORECASE)
        if is_literal and not unit_in_name(name) and (unit := _UNIT.fullmatch(statement.comment)):
            self.units[name] = f" ({unit[1]})"
        elif _is_matrix(self.values[name]) and FACTOR.search(statement.comment):
            warn_input(f"{statement} was read without its comment, {statement.comment[:60]!r}.")

    def _add_page(self, name: str, page: int, value: Array, statement: Statement) -> None:
        earlier = self.values.get(name, np.empty((*np.shape(value), 0)))
        if np.shape(earlier) != (*np.shape(value), page - 1):
            self._forget([name], statement, f"is not the next page of {name}")
            return
        pages = self.pages.get(name, earlier)
        if pages.shape[-1] < page or not np.can_cast(value.dtype, pages.dtype):
            pages = np.concatenate([earlier, np.repeat(value[..., None], page, -1)], -1)
        pages[..., page - 1] = value
        self.pages[name], self.values[name] = pages, pages[..., :page]

    def _note_derived(self, targets: list[str], sources: list[str], statement: Statement) -> None:
        """Object to a matrix from which another may be computed, as that may be the gains."""
        target, value = targets[0], self.values.get(targets[0])
        is_result = any(_RESULT.fullmatch(word) for name in targets for word in words(name))
        is_result &= path_kind(target) != "received" and (target != "P" or len(sources) > 1)
        if role(target) not in (None, "gains") or is_true_gains(target):
            return
        if not _is_matrix(value) and (is_result or value is not None):
            return
        is_final = _GAINS.fullmatch(target) and not any(role(s) in QUANTITIES for s in sources)
        is_flat = bool(sources) and not any(map(_is_matrix, self.values.values()))
        for name in sources:
            may_be_gains = _is_matrix(self.values[name]) or (
                is_flat and np.size(self.values[name]) > 3
            )
            if may_be_gains and role(name) in (None, "gains"):
                is_converted = unit_in_name(name) == "db" and _are_close(
                    value, arithmetic.FUNCTIONS["db2pow"](np.clip(self.values[name], None, 999))
                )
                if is_converted or (is_final and value is not None):
                    self.intermediates.add(name)
                else:
                    self.objections[name] = (
                        f"{statement} computes {target} from {name}. If {name} holds the gains, "
                        f"add --variable {name}. Otherwise: {self._advice()}"
                    )

    def _advice(self, name: str = "") -> str:
        if (quantity := role(name)) in QUANTITIES[:-1]:
            return f"Code is never run, so give its value with {flag(f'{quantity}')}."
        julia = f", or in Julia {_SAVE['Julia']}" if self.language == "MATLAB" else ""
        return f"Code is never run, so run it and save the result: {_SAVE[self.language]}{julia}."

    def variable(self, name: str) -> Variable:
        def refuse() -> Array:
            raise InputError(self.errors[name])

        value = self.values[name]
        variable = Variable(name, (), False, refuse)
        if value is not None:
            variable = Variable.of(name + self.units.get(name, ""), np.array(value))
        return variable._replace(
            objection=self.objections.get(name, ""), is_intermediate=name in self.intermediates
        )


def _targets(code: str) -> list[str]:
    """Return the names that a statement other than `name = value` assigns to."""
    changes = 1
    while changes:  # drop indices and arguments
        code, changes = re.subn(r"\([^()]*\)|(?<=\w)\[[^\[\]]*\]", "", code)
    found = (re.sub(r"^\w+ +(?=\w)", "", names) for names in _TARGETS.findall(code))
    return [name for names in found for name in re.findall(NAME, names)]


def _is_matrix(value: Any) -> bool:
    return sum(size > 1 for size in np.shape(value)) > 1


def _are_close(first: Any, second: Any) -> bool:
    """Return whether two values are equal, but for the rounding of a display."""
    if first is None or second is None or np.shape(first) != np.shape(second):
        return False
    return np.allclose(first, second, rtol=1e-4, atol=0, equal_nan=True)
