"""Compose one job's config as Hydra does, except that a user's `_target_` replaces our keys."""

import contextlib
import copy
import functools
import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_loader import ConfigLoader
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from d2d_unfold.errors import InputError, one_of, whole_number
from d2d_unfold.studies.config import CONF, EXPERIMENTS, Config
from d2d_unfold.sweeps.planning import hydra_internals, keys
from d2d_unfold.sweeps.planning.beside_luva import derived_experiments
from d2d_unfold.sweeps.planning.recipe_overrides import (
    auto_overrides,
    model_overrides,
    split_list_entries,
)
from d2d_unfold.sweeps.planning.trained_entries import (
    option_and_arguments,
    resolved,
    trained_entries,
)

_REPLACEABLE = ("model", "dataset", "solver")  # each has the option `custom`, with no keys
_OPEN_SECTIONS = ("trainer", "trained_on", "logger", "callbacks")  # a new key needs no +


@contextlib.contextmanager
def one_line_errors() -> Iterator[None]:
    """Turn the errors of Hydra, OmegaConf and YAML into an `InputError` of one line."""
    try:
        yield
    except MissingMandatoryValue as error:
        raise InputError(f"Give {error.full_key}=VALUE.") from None
    except OverrideParseException as error:
        raise InputError(
            f"Cannot read {error.override!r}. Write KEY=VALUE, and put a value with spaces or "
            "brackets in quotes of its own, as in \"dataset.path='my file.mat'\"."
        ) from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        cause = error.__cause__ if isinstance(error.__cause__, OmegaConfBaseException) else ""
        if not str(error) or str(error).startswith("Error merging"):
            raise InputError(_one_line(f"{error} {cause}")) from None
        raise InputError(_one_line(error)) from None


def _one_line(error: Exception | str) -> str:
    return " ".join(str(error).partition("Config search path")[0].split())


def _equal_density_side_m(links: int) -> int:
    """Return the side that keeps the density of 50 links on 500 m × 500 m.

    It is rounded to the nearest 25 m, as in the paper.
    """
    return 25 * round(20 * math.sqrt(whole_number("dataset.links", links, 1) / 50))


def safe_name(text: str) -> str:
    """Return `text` with only ASCII letters, digits and dashes, to name an option or a folder."""
    return "".join(c if c.isascii() and c.isalnum() else "-" for c in text).strip("-") or "own"


def read_yaml(path: Path) -> DictConfig:
    try:
        node = OmegaConf.load(path)
    except (OSError, ValueError, yaml.YAMLError, OmegaConfBaseException) as error:
        raise InputError(f"Cannot read the YAML file {path}: {_one_line(error)}") from None
    if not isinstance(node, DictConfig):
        raise InputError(f"{path} must hold config keys, such as `model:` or `dataset:`.")
    return node


_read_shipped = functools.cache(read_yaml)


@contextlib.contextmanager
def composer_for(
    own_file: Path | None,
    search_path: Sequence[str],
    config_name: str,
    beside_luva: bool,
    names_experiment: bool,
) -> Iterator["Composer"]:
    """Yield a composer whose group `experiment` holds the shipped experiments and `own_file`.

    With `beside_luva`, it holds the paper's experiments for that file's model in the file's place.
    `names_experiment` says whether an override chooses one.
    """
    store = ConfigStore.instance()
    store.repo.pop("experiment", None)
    for group in ("dataset", "solver"):
        store.store("custom", {"_target_": "???"}, group=group)
    with hydra_internals.config_loader(str(CONF), search_path) as loader:
        shipped = set()
        # Hydra copies its whole store for each config, so it gets none that cannot be chosen.
        may_be_chosen = names_experiment or own_file or search_path or config_name != "config"
        for path in EXPERIMENTS.glob("*/*.yaml") if may_be_chosen else ():
            if not any(s.is_config(f"experiment/{path.stem}") for s in loader.get_sources()):
                store.store(path.stem, _read_shipped(path), "experiment", "_global_")
                shipped.add(path.stem)
        if own_file is not None:
            stem, content = safe_name(own_file.stem), read_yaml(own_file)
            own = {stem: content}
            if beside_luva:
                paper = {
                    path.stem: _read_shipped(path) for path in EXPERIMENTS.glob("paper/*.yaml")
                }
                own = derived_experiments(content, stem, paper)
            for name, node in own.items():
                store.store(name, node, "experiment", "_global_")
            shipped -= own.keys()
        # One time for all jobs, as in a sweep of Hydra's.
        now = datetime.now()
        OmegaConf.register_new_resolver("now", lambda form: now.strftime(form), replace=True)
        OmegaConf.register_new_resolver("equal_density_side_m", _equal_density_side_m, replace=True)
        yield Composer(loader, config_name, shipped)


class Composer:
    """Composes the configs of jobs. It is also the config loader that a sweeper plugin gets."""

    def __init__(self, loader: ConfigLoader, config_name: str, shipped: set[str]) -> None:
        self.loader, self.config_name, self.shipped = loader, config_name, shipped
        self._composed: dict[tuple[str, ...], DictConfig] = {}
        self._parsed: dict[str, Override] = {}

    def parse(self, lines: Sequence[str]) -> list[Override]:
        """Parse overrides. Of several for one key, the last is kept, in the place of the first."""
        last = {}
        for line in lines:
            if line not in self._parsed:
                self._parsed[line] = OverridesParser.create(self.loader).parse_overrides([line])[0]
            override = self._parsed[line]
            last[keys.key_of(override), override.is_delete()] = override
        return list(last.values())

    def compose(self, lines: Sequence[str]) -> DictConfig:
        """Return one job's config, with the node `hydra` and with `auto` resolved."""
        return self._compose(lines)[0]

    def explicit_overrides(self, lines: Sequence[str]) -> list[str]:
        """Return the overrides with which plain Hydra composes the same config as `compose`."""
        return self._compose(lines)[1]

    def _compose(self, lines: Sequence[str]) -> tuple[DictConfig, list[str]]:
        overrides, entries = split_list_entries(self.parse(self.hydra_overrides(lines)))
        config = copy.deepcopy(self.compose_groups(overrides))
        values = [override for override in overrides if _is_value(override)]
        for override in values:
            if str(override.input_line)[0] not in "+~":
                keys.require_known(override.key_or_group, config)
        hydra_internals.apply_values(config, values)
        recipe = self._complete_model(config, self.given_keys(self.parse(lines)), entries)
        for key, entry in list(trained_entries(config)):
            complete = entry | self._model_and_recipe(entry, config, overrides, entries)
            OmegaConf.update(config, key, complete, merge=False)
        hydra_internals.record_overrides(config, self.parse(lines))
        return config, [str(override.input_line) for override in (*overrides, *recipe)]

    def _complete_model(
        self, config: DictConfig, given: set[str], list_entries: Sequence[Override]
    ) -> list[Override]:
        """Set what depends on the model in `config`, and return the overrides that do so."""
        arguments = self.parse(model_overrides(config, given))
        hydra_internals.apply_values(config, arguments)
        # An entry of a list can be set only once `auto` has been replaced by the list.
        recipe = [*self.parse(auto_overrides(config, required=bool(list_entries))), *list_entries]
        hydra_internals.apply_values(config, recipe)
        return [*arguments, *recipe]

    def _model_and_recipe(
        self,
        entry: Config,
        config: DictConfig,
        overrides: Sequence[Override],
        list_entries: Sequence[Override],
    ) -> Config:
        """Return the complete `train` and `training` of an entry that names a model to train.

        `training` is what the job's would be under `model=NAME`, with the entry's keys laid over.
        """
        option, arguments = option_and_arguments(entry["train"])
        one_of("model to train", option, self.get_group_options("model"))
        choice = self.parse([f"model={option}"])
        groups = [o for o in overrides if not _is_value(o) and keys.key_of(o) != "model"]
        sections = {name: _unresolved(config, name) for name in config if name != "hydra"}
        sections["training"] = _unresolved(self.compose_groups([*groups, *choice]), "training")
        # The job's experiment is left out here, since its keys of `model` are for its own model.
        sections["model"] = _unresolved(self.compose_groups(choice, "config"), "model") | arguments
        variant = OmegaConf.create(sections | {"init_from": None})
        values = [o for o in overrides if _is_value(o) and o.key_or_group.startswith("training")]
        hydra_internals.apply_values(variant, values)
        own = entry.get("training", {})
        variant.training = _unresolved(variant, "training") | own
        list_entries = [o for o in list_entries if o.key_or_group.split(".")[1] not in own]
        self._complete_model(variant, set(), list_entries)
        return {"train": resolved(variant, "model"), "training": resolved(variant, "training")}

    def compose_groups(self, overrides: Sequence[Override], primary: str = "") -> DictConfig:
        """Return the config with the groups' options chosen, but no single values overridden.

        This is the slow part of composing, so it is cached. Do not modify the result. `primary`
        takes the place of the command's primary config.
        """
        lines = [_without_optional_plus(o) for o in overrides if not _is_value(o)]
        primary = primary or self.config_name
        if (key := (primary, *lines)) not in self._composed:
            try:
                config = self.loader.load_configuration(
                    primary, lines, RunMode.RUN, from_shell=False
                )
            except MissingConfigException as error:
                if error.missing_cfg_file != "logger/wandb":
                    raise
                raise InputError(
                    "W&B is not among the loggers, since every job already has a W&B run. "
                    "Choose tracking=online, tracking=offline (the default) or tracking=off."
                ) from None
            except OmegaConfBaseException:
                raise
            except ValueError as error:  # as for dataset=3
                raise InputError(f"{_one_line(error)}, in: {' '.join(lines)}") from None
            experiment = config.hydra.runtime.choices.get("experiment")
            if isinstance(experiment, str) and config.get("name", "") is None:
                config.name = safe_name(experiment)
            self._composed[key] = config
        return self._composed[key]

    def hydra_overrides(self, lines: Sequence[str]) -> list[str]:
        """Return the overrides in the form that Hydra needs.

        A user's `_target_` selects the empty option `custom` of its group, and a key of an open
        section gets the prefix `++`.
        """
        overrides = self.parse(lines)
        typed = {key for override in overrides for key in keys.keys_set_by(override)}
        given = self.given_keys(overrides, with_shipped=True)
        own = [key.removesuffix("._target_") for key in given if key.endswith("._target_")]
        if "solver" in own and "solver" in typed and "solver=custom" not in lines:
            raise InputError(
                "Both solver=NAME and solver._target_ choose the solver. Drop one; "
                "evaluation.compare=[NAME] puts another beside your own."
            )
        result = []
        for group in sorted({*_REPLACEABLE} & {*own}):
            # An option chosen along with the target keeps its keys, which suits a subclass.
            chosen_with_target = (
                typed if group == "solver" or f"{group}._target_" in typed else given
            )
            result += [] if group in chosen_with_target else [f"{group}=custom"]
        for override in overrides:
            line, key = _without_optional_plus(override), override.key_or_group
            is_open = any(
                f"{key}.".startswith(f"{section}.") for section in (*_OPEN_SECTIONS, *own)
            )
            if is_open and _is_value(override) and not override.is_delete():
                line = f"++{line.lstrip('+')}"
            result.append(line)
        return result

    def given_keys(self, overrides: Sequence[Override], with_shipped: bool = False) -> set[str]:
        """Return the keys and groups set by the overrides, or by the user's files they select."""
        given = {key for override in overrides for key in keys.keys_set_by(override)}
        choice = [o for o in overrides if not o.is_sweep_override()]
        experiment = next((o.value() for o in choice if keys.key_of(o) == "experiment"), None)
        if self.config_name != "config":
            given |= self._keys_in(self.config_name)
            experiment = self.compose_groups(choice).hydra.runtime.choices.get("experiment")
        for name in experiment if isinstance(experiment, list) else filter(None, [experiment]):
            if with_shipped or name not in self.shipped:
                given |= self._keys_in(f"experiment/{name}")
        return given

    def _keys_in(self, path: str, within: tuple[str, ...] = ("config",)) -> set[str]:
        """Return the keys and groups that a config file sets, with the files that it includes."""
        source = next((s for s in self.loader.get_sources() if s.is_config(path)), None)
        node: Any = source and OmegaConf.to_container(source.load_config(path).config)
        if not isinstance(node, dict) or path in within:
            return set()  # composing reports the error
        defaults, given = node.pop("defaults", []), set(keys.leaf_keys(node))
        for default in defaults if isinstance(defaults, list) else []:
            if isinstance(default, dict):
                given |= {str(group).split()[-1].lstrip("/") for group in default}
            elif default != "_self_":
                other = Path("/", path).parent.joinpath(str(default)).as_posix().lstrip("/")
                given |= self._keys_in(other, (*within, path))
        return given

    def load_sweep_config(self, master_config: DictConfig, sweep_overrides: list[str]) -> Any:
        """Compose one trial of a sweeper plugin. Hydra's launchers call this."""
        with one_line_errors():
            config = self.compose([*master_config.hydra.overrides.hydra, *sweep_overrides])
        config.hydra.mode, config.hydra.sweep.dir = RunMode.MULTIRUN, master_config.hydra.sweep.dir
        return config

    def get_group_options(self, *arguments: Any, **options: Any) -> list[str]:
        """Return the options of a config group, as Hydra's own loader does."""
        return self.loader.get_group_options(*arguments, **options)


def _unresolved(config: DictConfig, key: Any) -> Any:
    """Return a copy of `config[key]` as plain data, with its interpolations left in."""
    copied: Any = OmegaConf.to_container(OmegaConf.masked_copy(config, [key]))
    return copied[key]


def _is_value(override: Override) -> bool:
    """Return whether an override sets a value, and not a group's option or a key of Hydra's."""
    key = override.key_or_group
    if override.is_hydra_override() or override.package is not None:
        return False
    is_dict = not override.is_sweep_override() and isinstance(override.value(), dict)
    return "." in key or is_dict or not isinstance(keys.layout().get(key, {}), dict)


def _without_optional_plus(override: Override) -> str:
    """Return the override's text, with `+experiment=NAME` and its like stripped of the plus.

    Hydra projects differ in whether an optional group needs it, so both forms are accepted.
    """
    line = str(override.input_line)
    is_choice = not _is_value(override) and keys.key_of(override) in keys.optional_groups()
    return line.lstrip("+") if is_choice else line
