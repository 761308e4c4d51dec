"""Turn Hydra overrides into a list of fully composed jobs."""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from d2d_unfold.errors import InputError

Config = dict[str, Any]


def _shipped(folder: str) -> Path:
    """A wheel holds a copy inside the package; a checkout has it at the top."""
    package = Path(__file__).parent.parent
    return package / folder if (package / folder).is_dir() else package.parent / folder


CONF, EXPERIMENTS = _shipped("conf"), _shipped("experiments")


@dataclass(frozen=True)
class Job:
    overrides: tuple[str, ...]
    config: Config
    swept: dict[str, Any]  # this job's value of each swept key

    @property
    def title(self) -> str:
        settings = (f"{key}={value}" for key, value in self.swept.items())
        return " ".join([self.config["name"] or self.config["study"], *settings])


def experiment_files() -> list[Path]:
    return sorted(EXPERIMENTS.glob("*/*.yaml"))


def register_experiment(path: Path) -> str:
    """Make a YAML file, which overlays the whole config, an option of the group `experiment`."""
    try:
        node = OmegaConf.load(path)
    except (OSError, ValueError, yaml.YAMLError, OmegaConfBaseException) as error:
        raise InputError(f"Cannot read the YAML file {path}: {_one_line(error)}") from None
    if not isinstance(node, DictConfig):
        raise InputError(f"{path} must hold config keys, such as `model:` or `dataset:`.")
    if OmegaConf.select(node, "model._target_"):  # replace LUVA's keys, rather than add to them
        node.defaults = [*node.get("defaults", []), {"override /model": "custom"}]
    name = "".join(c if c.isascii() and c.isalnum() else "-" for c in path.stem).strip("-") or "own"
    node.setdefault("name", name)
    ConfigStore.instance().store(name, node, group="experiment", package="_global_")
    return name


def _make_importable(folder: Path) -> None:
    """For this process and for the workers that it starts."""
    sys.path.append(str(folder))
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [os.getenv("PYTHONPATH"), str(folder)]))


def with_own_file(arguments: Sequence[str]) -> list[str]:
    """Replace a leading YAML file by the override that selects it."""
    if not arguments or not arguments[0].endswith((".yaml", ".yml")):
        return list(arguments)
    if "=" in arguments[0] and not Path(arguments[0]).exists():
        return list(arguments)
    path = Path(arguments[0]).resolve()
    _make_importable(path.parent)
    return [f"experiment='{register_experiment(path)}'", *arguments[1:]]


@contextlib.contextmanager
def hydra_session() -> Iterator[None]:
    """Inside, configs can be composed, and Hydra's complaints become one line."""
    for path in experiment_files():
        register_experiment(path)
    try:
        with initialize_config_dir(str(CONF), job_name="d2d-unfold", version_base="1.3"):
            yield
    except MissingMandatoryValue as error:
        raise InputError(f"Give {error.full_key}=VALUE.") from None
    except OverrideParseException as error:
        raise InputError(
            f"Cannot read {error.override!r}. Write KEY=VALUE, and put a value with spaces or "
            "brackets in quotes of its own, as in \"dataset.path='my file.mat'\"."
        ) from None
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(_one_line(error)) from None


def _one_line(error: Exception) -> str:
    return " ".join(str(error).partition("Config search path")[0].split())


def resolved(config: DictConfig) -> Config:
    container: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    return container


def plan(overrides: Sequence[str]) -> list[Job]:
    """The jobs of a sweep: the experiment's own, except where `overrides` set the same keys."""
    parser = OverridesParser.create(GlobalHydra.instance().config_loader())
    given = parser.parse_overrides(list(overrides))
    jobs = []
    for experiment in BasicSweeper.split_arguments(
        [override for override in given if override.key_or_group == "experiment"], None
    )[0]:
        settings = compose("config", list(experiment), return_hydra_config=True).hydra.sweeper
        own = parser.parse_overrides([f"{k}={v}" for k, v in (settings.params or {}).items()])
        others = [override for override in given if override.key_or_group != "experiment"]
        keys = [o.key_or_group for o in own + [o for o in others if o.is_sweep_override()]]
        for choice in BasicSweeper.split_arguments(own + others, None)[0]:
            values = {o.key_or_group: o.value() for o in parser.parse_overrides(list(choice))}
            chosen = (*experiment, *choice)
            config = resolved(compose("config", list(chosen)))
            jobs.append(Job(chosen, config, {key: values[key] for key in keys}))
    return jobs
