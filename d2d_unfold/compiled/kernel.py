"""The decorators that compile a function: lazily, without the GIL, and cached on disk."""

import contextlib
import functools
import hashlib
import logging
import math
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.extending import overload, register_jitable

from d2d_unfold.compiled.threads import split, thread_count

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
def _announce(how_often: str) -> None:
    _log.warning("Compiling kernels for this machine. This takes a few seconds, %s.", how_often)


class _Cache(FunctionCache):
    """Numba's cache watches a function's own file only, and would miss a changed callee."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), _fingerprint(self._py_func.__module__))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        cached = super().load_overload(sig, target_context)
        # Two processes that compile other signatures at once can save under each other's name.
        if cached is not None and cached.signature.args == tuple(sig):
            return cached
        _announce("once")
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs a compilation, not the result
            super().save_overload(sig, data)


class _NoCache(NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce("in each process, until NUMBA_CACHE_DIR names a writable folder")


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    options.update(error_model="numpy", no_cfunc_wrapper=True)
    return numba.njit(**options)(function)


def _cached(function: Callable[..., Any], **options: bool) -> Any:
    compiled = _jit(function, nogil=True, **options)
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:
        compiled._cache = _NoCache()
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    return _cached(function)


def subroutine(function: Callable[..., Any], **options: bool) -> Any:
    """Compile a function that only kernels call. It is cached as part of them."""
    return _jit(function, no_cpython_wrapper=True, **options)


def lean_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so need not count references to its arrays."""
    return _cached(function, _nrt=False)


def inline(function: Callable[..., Any]) -> Any:
    """A lean subroutine that is always inlined, so that lanes stay in registers."""
    return subroutine(function, _nrt=False, forceinline=True)


def python_or_inline(function: Callable[..., Any]) -> Any:
    """Plain Python when called from Python, where its `divisible` callees use all threads."""
    return register_jitable(_nrt=False, forceinline=True, error_model="numpy")(function)


def divisible(function: Callable[..., None]) -> Any:
    """Turn `function(first, last, *arguments)` into a lean kernel `whole(count, *arguments)`.

    Called from a kernel, it covers `range(count)` in one go. Called from Python, it spreads the
    range over all threads. So one loop serves compiled for small networks and, through its
    `py_func`, on all cores for a large one.
    """
    part = lean_kernel(function)

    def whole(count: int, *arguments: Any) -> None:
        piece = max(1, math.ceil(count / thread_count()))
        split(lambda first, last: part(first, last, *arguments), count, piece)

    def in_one_go(count, *arguments):  # type: ignore[no-untyped-def]  # Numba compares signatures
        part(0, count, *arguments)

    options: Any = {"_nrt": False, "forceinline": True}
    overload(whole, jit_options=options)(lambda count, *arguments: in_one_go)
    whole.__module__ = function.__module__
    return whole
