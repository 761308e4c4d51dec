"""The decorators that compile a function: lazily, without the GIL, and cached on disk."""

import contextlib
import functools
import hashlib
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core.caching import FunctionCache

_PACKAGE = __name__.partition(".")[0]
_log = logging.getLogger(_PACKAGE)


def _sources_behind(module: ModuleType, found: set[str]) -> set[str]:
    """The names of `module` and of the package's modules that it draws on, however indirectly."""
    found.add(module.__name__)
    for value in list(vars(module).values()):
        name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
        if isinstance(name, str) and name.startswith(f"{_PACKAGE}.") and name not in found:
            _sources_behind(sys.modules[name], found)
    return found


@functools.cache
def _fingerprint(module: str) -> str:
    names = sorted(_sources_behind(sys.modules[module], set()))
    sources = (Path(str(sys.modules[name].__file__)).read_bytes() for name in names)
    return hashlib.sha256(b"".join(sources)).hexdigest()


@functools.cache
def _announce(module: str) -> None:
    _log.warning("Compiling the %s kernels; this happens once.", module.rpartition(".")[2])


class _Cache(FunctionCache):
    """Numba's cache watches a function's own file only, and would miss a changed callee."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), _fingerprint(self._py_func.__module__))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        cached = super().load_overload(sig, target_context)
        if cached is None:
            _announce(self._py_func.__module__)
        return cached

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs a compilation, not the result
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    with contextlib.suppress(RuntimeError):  # nowhere to write: compile in each process
        compiled._cache = _Cache(function)
    return compiled


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It is cached as part of them."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", **options)(function)
