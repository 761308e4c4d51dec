"""Store finished jobs and models, under a hash of everything that determines their results."""

import contextlib
import functools
import hashlib
import json
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock

from d2d_unfold.errors import InputError
from d2d_unfold.files.atomic import write_text
from d2d_unfold.files.stored.experiment_tables import write_table
from d2d_unfold.studies.config import Config, Tables
from d2d_unfold.sweeps import inputs, own_code
from d2d_unfold.sweeps.own_code import PACKAGE

_TRAINING_PACKAGES = ("compiled", "channels", "files", "engine", "solvers", "models", "training")
_TRAINING_CODE = (
    *("*.py", "studies/*.py", "sweeps/trained.py"),
    *(f"{package}/**/*.py" for package in _TRAINING_PACKAGES),
)
_SHIPPED_WEIGHTS = ("weights/*",)
_STUDY_CODE = (*_TRAINING_CODE, "fairness/**/*.py", "sweeps/*.py")
_FINISHED = "config.yaml"  # written last, so it marks the work as finished
_RECORD = "attempt.json"  # dependencies that are known only once the work runs
_RECORD_VERSION = 1


@functools.cache
def _package_digest(patterns: tuple[str, ...]) -> str:
    """Return one digest of this package's files that match `patterns`.

    They are read once, because an edit during a run does not change the code that is running.
    """
    paths = [path for pattern in patterns for path in sorted(PACKAGE.glob(pattern))]
    return hashlib.sha256("".join(map(inputs.content_digest, paths)).encode()).hexdigest()


class Snapshot:
    """The code and the data files as one command first saw them. Its workers get a copy."""

    def __init__(self, folders: Sequence[Path] = (), force: bool = False) -> None:
        self.command, self.root, self.force = uuid.uuid4().hex, Path.cwd(), force
        self.sources = own_code.Sources(folders)
        self._package: dict[tuple[str, ...], str] = {}
        self._keys: dict[bytes, str] = {}
        self._files: dict[inputs.FileReference, tuple[Path, str, str] | None] = {}

    def key(self, config: Config, code: tuple[str, ...]) -> str:
        """Return a hash of the config, its files, the user's code and our files matching `code`."""
        package = self._package.setdefault(code, _package_digest(code))
        own = {target: self.sources.digests(target) for target in own_code.targets_of(config)}
        identity = [inputs.map_file_references(config, self._identity), package, own]
        seen = hashlib.sha256(repr(identity).encode()).digest()
        if seen not in self._keys:  # YAML is slow, and each job asks for its keys many times
            text = yaml.dump(identity, Dumper=_Dumper)  # JSON cannot sort keys of mixed types
            self._keys[seen] = hashlib.sha256(text.encode()).hexdigest()[:16]
        return self._keys[seen]

    def _identity(self, reference: inputs.FileReference) -> Any:
        """Return what identifies a named file: its content, and not its path."""
        if reference not in self._files:
            path = reference.locate(self.root)
            self._files[reference] = None
            if path is not None:
                with contextlib.suppress(OSError):  # the job reports this when it reads the file
                    self._files[reference] = (
                        path,
                        own_code.fingerprint(path),
                        inputs.content_digest(path),
                    )
        if (seen := self._files[reference]) is None:
            return reference.text
        path, _, digest = seen
        variable = (
            "" if Path(reference.text).name == path.name else reference.text.rpartition(":")[2]
        )
        return [digest, path.name if reference.is_for_own_code else path.suffix, variable]

    def changed_files(self, config: Config) -> list[inputs.FileReference]:
        """Return the files of `config` whose content has changed since they were first seen."""
        references: list[inputs.FileReference] = []
        inputs.map_file_references(config, references.append)
        return [m for m in references if (seen := self._files.get(m)) and _has_changed(*seen)]

    def require_same_package(self) -> None:
        """Raise an error if this process has another copy of the package than the command had."""
        if any(digest != _package_digest(code) for code, digest in self._package.items()):
            raise InputError(f"{PACKAGE} has changed since the command started. Run it again.")


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _has_changed(path: Path, fingerprint: str, digest: str) -> bool:
    if not path.exists():
        return True
    return own_code.fingerprint(path) != fingerprint and inputs.content_digest(path) != digest


_snapshot: Snapshot | None = None


def use(snapshot: Snapshot | None) -> None:
    """Make this process see the code and the files through `snapshot`."""
    global _snapshot
    if _snapshot is None or snapshot is None or _snapshot.command != snapshot.command:
        _snapshot = snapshot
        own_code.import_from(snapshot.sources if snapshot else None)


def current() -> Snapshot:
    """Return the snapshot in use, or a new one outside a command."""
    return _snapshot or Snapshot()


def model_folder(output_dir: str, training_config: Config) -> Path:
    """Return the folder of the model that `training_config` trains."""
    # Retraining one shipped model must not outdate the others, which never read it.
    reads_shipped = (
        training_config.get("init_from")
        or training_config["training"].get("labels")
        or any(own_code.targets_of(training_config))
    )
    code = _TRAINING_CODE + (_SHIPPED_WEIGHTS if reads_shipped else ())
    return Path(output_dir, "models", current().key(training_config, code))


def job_folder(output_dir: str, job_config: Config) -> Path:
    """Return the folder of the tables that `job_config` produces."""
    return Path(output_dir, "jobs", current().key(job_config, _STUDY_CODE + _SHIPPED_WEIGHTS))


def _read_record(folder: Path) -> dict[str, Any]:
    try:
        record = json.loads((folder / _RECORD).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) and record.get("version") == _RECORD_VERSION else {}


def _update_record(folder: Path, **changes: Any) -> None:
    snapshot = current()
    new = {"version": _RECORD_VERSION, "id": uuid.uuid4().hex[:16], "reusable": True, "code": {}}
    record: dict[str, Any] = new | _read_record(folder) | {"command": snapshot.command} | changes
    for path, digest in snapshot.sources.untraced_digests().items():
        # Relative where it can be, so that the copy of a project looks at its own files.
        name = path.relative_to(snapshot.root) if path.is_relative_to(snapshot.root) else path
        record["code"][str(name)] = digest
    write_text(folder / _RECORD, json.dumps(record, indent=1))


def _is_up_to_date(record: dict[str, Any]) -> bool:
    """Return whether the recorded work is this command's, or reusable with unchanged code."""
    snapshot = current()
    if record.get("command") == snapshot.command:
        return True
    if snapshot.force or not record.get("reusable"):
        return False
    files = {snapshot.root / name: digest for name, digest in record["code"].items()}
    return all(p.is_file() and snapshot.sources.digest(p) == digest for p, digest in files.items())


def is_finished(folder: Path, models: Sequence[Path] = ()) -> bool:
    """Return whether `folder` holds finished work that can be reused.

    The work must also have used the weights that are in the folders `models` now.
    """
    if not (folder / _FINISHED).exists() or not _is_up_to_date(record := _read_record(folder)):
        return False
    return all(map(is_finished, models)) and record.get("models", []) == _attempt_ids(models)


def _attempt_ids(folders: Sequence[Path]) -> list[str]:
    return [_read_record(folder)["id"] for folder in folders]


def _discard(folder: Path) -> None:
    """Mark the work as unfinished. Its weights and tables stay until new ones replace them."""
    for path in (folder / _FINISHED, *folder.glob("*.ckpt"), folder / _RECORD):
        path.unlink(missing_ok=True)


@contextlib.contextmanager
def attempt(folder: Path, models: Sequence[Path] = ()) -> Iterator[str | None]:
    """Lock `folder`, and yield the id of this attempt at its work, or None if it is finished.

    An interrupted attempt resumes under its id. An outdated one is discarded.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / ".attempt.lock"):
        if is_finished(folder, models):
            yield None
            return
        if (folder / _FINISHED).exists() or not _is_up_to_date(_read_record(folder)):
            _discard(folder)
        _update_record(folder)
        own_code.listeners.append(lambda: _update_record(folder))  # in case we are killed
        try:
            yield _read_record(folder)["id"]
        finally:
            own_code.listeners.pop()


def finish(folder: Path, config: Config, tables: Tables, models: Sequence[Path] = ()) -> None:
    """Write the tables and mark the work as finished, unless its data has changed meanwhile."""
    changed = current().changed_files(config)
    for reference in changed:
        if not reference.is_for_own_code:
            _discard(folder)
            raise InputError(
                f"{reference.text} has changed since the command started. Run it again."
            )
    for name, table in tables.items():
        write_table(folder / f"{name}.csv", table)
    _update_record(folder, reusable=not changed, models=_attempt_ids(models))
    write_text(folder / _FINISHED, yaml.safe_dump(config, sort_keys=False, allow_unicode=True))
