"""Find the user's Python code behind a config, and import it as it was when first read."""

import ast
import contextlib
import functools
import hashlib
import importlib.metadata
import importlib.util
import os
import sys
import sysconfig
import time
from collections.abc import Callable, Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any

PACKAGE = Path(__file__).resolve().parent.parent
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib")).resolve()


def is_own(file: str | Path) -> bool:
    """Return whether a file is the user's: not Python's, not installed and not this package's."""
    path = Path(file).resolve()
    elsewhere = {PACKAGE, _STANDARD_LIBRARY}.intersection(path.parents)
    if elsewhere or {"site-packages", "dist-packages"}.intersection(path.parts):
        return False
    return path.is_file() and not any(path in _installed_files(folder) for folder in path.parents)


@functools.cache
def _installed_files(folder: Path) -> set[Path]:
    """Return the files that an installer has put into a folder, as `pip install --target` does."""
    packages = map(importlib.metadata.Distribution.at, folder.glob("*.dist-info"))
    return {folder / file for package in packages for file in package.files or ()}


def is_external(target: Any) -> bool:
    """Return whether a `_target_` names something outside this package."""
    return isinstance(target, str) and not target.startswith(f"{PACKAGE.name}.")


def targets_of(node: Any) -> Iterator[str]:
    """Yield every `_target_` in a config that is outside this package."""
    if isinstance(node, dict) and is_external(node.get("_target_")):
        yield node["_target_"]
    if isinstance(node, dict | list):
        for value in node.values() if isinstance(node, dict) else node:
            yield from targets_of(value)


def source_files(config: dict[str, Any]) -> list[Path]:
    """Return the user's source files that a config's targets import."""
    sources = Sources()
    for target in targets_of(config):
        sources.digests(target)
    return list(sources.texts)


def fingerprint(path: Path, pattern: str = "*") -> str:
    """Return a hash of the names, sizes and modification times of a file or a folder's files.

    It stands in for a hash of the content where that is too large to read.
    """
    files = sorted(filter(Path.is_file, path.rglob(pattern))) if path.is_dir() else [path]
    listing = [(str(f.relative_to(path)), f.stat().st_size, f.stat().st_mtime_ns) for f in files]
    return hashlib.sha256(repr(listing).encode()).hexdigest()


def _module_specs(name: str) -> Iterator[tuple[str, ModuleSpec]]:
    """Yield the name and spec of each module along a dotted name, without importing any."""
    top, *parts = name.split(".")
    if top in (PACKAGE.name, "__main__") or not top.isidentifier():
        return
    try:
        spec, found = importlib.util.find_spec(top), top
    except (ImportError, ValueError):
        return
    while spec is not None:
        yield found, spec
        if not parts or not parts[0].isidentifier() or not spec.submodule_search_locations:
            return
        found = f"{found}.{parts[0]}"
        spec = PathFinder.find_spec(parts.pop(0), list(spec.submodule_search_locations))


class Sources:
    """A cache of the user's source files, each of which is read once.

    Storage keys and imports both use the cached text, so they agree even if a file is edited.
    """

    def __init__(self, folders: Sequence[Path] = ()) -> None:
        self.folders = [str(folder) for folder in folders]
        self.texts: dict[Path, bytes] = {}
        self._digests: dict[str, dict[str, str]] = {}
        self._traced: set[Path] = set()
        self._started_ns = time.time_ns()

    def text(self, path: Path) -> bytes:
        """Return the file's content as it was when first read."""
        if path not in self.texts:
            self.texts[path] = path.read_bytes()
        return self.texts[path]

    def digest(self, path: Path) -> str:
        """Return the SHA-256 of the file's content as it was when first read."""
        return hashlib.sha256(self.text(path)).hexdigest()

    def edited(self) -> list[Path]:
        """Return the files that have changed or disappeared since they were read."""
        return [p for p, text in self.texts.items() if not p.is_file() or p.read_bytes() != text]

    def digests(self, target: str) -> dict[str, str]:
        """Return a digest for the target's module, and for each module that it imports in turn."""
        if target not in self._digests:
            found: dict[str, str] = {}
            self._follow(target, found)
            for name, spec in list(_module_specs(target))[:1]:
                if spec.has_location and spec.origin and not is_own(spec.origin):
                    origin = Path(spec.origin)
                    whole = origin.parent if spec.submodule_search_locations else origin
                    found[name] = fingerprint(whole, "*.py")
            self._digests[target] = found
        return self._digests[target]

    def _follow(self, dotted_name: str, found: dict[str, str]) -> None:
        for name, spec in _module_specs(dotted_name):
            if not spec.has_location or spec.origin is None:
                continue
            path = Path(spec.origin).resolve()
            if not is_own(path):
                if name not in sys.stdlib_module_names and path.is_file():
                    found.setdefault(name, fingerprint(path))  # so that an upgrade changes the key
                return
            is_package = spec.submodule_search_locations is not None
            self._read(name, path, name if is_package else name.rpartition(".")[0], found)

    def _read(self, name: str, path: Path, package: str, found: dict[str, str]) -> None:
        if name in found:
            return
        found[name] = self.digest(path)
        self._traced.add(path)
        try:
            tree = ast.parse(self.text(path))
        except (SyntaxError, ValueError):  # a compiled module, or an error that the import reports
            return
        for node in ast.walk(tree):
            for imported in _imported_names(node, package):
                self._follow(imported, found)
            # A script that is run by its path never passes through `import`.
            script = node.value if isinstance(node, ast.Constant) else None
            if isinstance(script, str) and script.endswith(".py") and len(script) < 256:
                for file in filter(Path.is_file, (path.parent / script, Path(script))):
                    self._read(script, file.resolve(), "", found)

    def untraced_digests(self) -> dict[Path, str]:
        """Return the digests of files that were loaded in ways that `digests` cannot trace."""
        if _importer is None:
            return {}
        loaded = {path: self.digest(path) for path in _importer.loaded}
        for path in _importer.own_modules().values():
            if path not in loaded:  # another loader read it, perhaps before an edit
                is_old = path.stat().st_mtime_ns < self._started_ns
                loaded[path] = self.digest(path) if is_old else "unknown"
        # A dynamic import may load a file that was traced only for another target.
        has_dynamic_imports = any(
            b"import_module" in t or b"__import__" in t for t in self.texts.values()
        )
        return {
            p: digest
            for p, digest in loaded.items()
            if has_dynamic_imports or p not in self._traced
        }


def _imported_names(node: ast.AST, package: str) -> list[str]:
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if not isinstance(node, ast.ImportFrom):
        return []
    try:
        module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
    except ImportError:
        return []
    return [f"{module}.{alias.name}" for alias in node.names]


class _Loader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType | None:
        """Compile the cached text. A .pyc would miss an edit of equal length within a second."""
        if _importer is None:
            return super().get_code(fullname)
        path = Path(self.path).resolve()
        text = _importer.sources.text(path)
        _importer.loaded.add(path)
        for listener in listeners:
            listener()
        return compile(text, self.path, "exec", dont_inherit=True)


class _Importer:
    """An import finder that works as Python's do, but loads the user's modules with `_Loader`."""

    def __init__(self, sources: Sources) -> None:
        self.sources, self.earlier_modules = sources, set(sys.modules)
        self.loaded: set[Path] = set()
        self.added = [folder for folder in sources.folders if folder not in sys.path]
        self._own_files: dict[str, Path | None] = {}

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, path, target)):
                origin = spec.origin or ""
                is_plain = type(spec.loader) is SourceFileLoader
                if is_plain and "-packages" + os.sep not in origin and is_own(origin):
                    spec.loader = _Loader(name, origin)
                return spec
        return None

    def own_modules(self) -> dict[str, Path]:
        """Return the file of each of the user's modules that was imported since this was made."""
        for name in sys.modules.keys() - self.earlier_modules - self._own_files.keys():
            file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
            own = isinstance(file, str) and "-packages" + os.sep not in file and is_own(file)
            self._own_files[name] = Path(str(file)).resolve() if own else None
        return {name: path for name, path in self._own_files.items() if path and path.is_file()}


_importer: _Importer | None = None
listeners: list[Callable[[], None]] = []  # called whenever a file of the user's is imported


def import_from(sources: Sources | None) -> None:
    """Import the user's modules afresh from `sources` from now on; None restores Python's way."""
    global _importer
    if _importer is not None:
        for name in _importer.own_modules():
            sys.modules.pop(name, None)
        sys.meta_path.remove(_importer)
        for folder in _importer.added:
            with contextlib.suppress(ValueError):
                sys.path.remove(folder)
    if sources is not None:  # a worker may have imported some while it unpickled its job
        files = {str(path) for path in sources.texts}
        for name, module in list(sys.modules.items()):
            if str(getattr(module, "__dict__", {}).get("__file__")) in files:
                del sys.modules[name]
    _importer = _Importer(sources) if sources else None
    if _importer is not None:
        sys.meta_path.insert(sys.meta_path.index(PathFinder), _importer)
        # The user's folders go last, so that a stray file cannot shadow a library. But they
        # precede the working folder, which `python -m` puts first.
        place = next((n for n, p in enumerate(sys.path) if p in ("", str(Path.cwd()))), None)
        place = len(sys.path) if place is None else place
        sys.path[place:place] = _importer.added
        importlib.invalidate_caches()
