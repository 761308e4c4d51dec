"""Turn a command line into a list of fully composed jobs."""

import contextlib
import itertools
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Override
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from d2d_unfold.errors import InputError, InputWarning, warn
from d2d_unfold.studies.auto_settings import AUTO
from d2d_unfold.studies.config import EXPERIMENTS, Config
from d2d_unfold.sweeps import inputs
from d2d_unfold.sweeps.planning import hydra_internals, keys
from d2d_unfold.sweeps.planning.beside_luva import unsuitable_experiments
from d2d_unfold.sweeps.planning.composer import Composer, composer_for, one_line_errors, safe_name
from d2d_unfold.sweeps.planning.model_checks import (
    require_stored_arguments,
    warn_of_unlike_training,
)

_PER_JOB_HYDRA_KEYS = ("overrides.task", "job.override_dirname", "runtime.choices", "sweep", "run")


@dataclass(frozen=True)
class Job:
    """One run of a study, with its resolved config and the overrides that produced it."""

    overrides: tuple[str, ...]
    config: Config
    swept: dict[str, Any]  # this job's value of each swept key
    hydra: Config = field(default_factory=dict)  # the keys of `hydra` that vary between jobs
    is_shipped: bool = False  # from a shipped experiment, not a user's file of the same name

    @property
    def title(self) -> str:
        """Return the name for progress reports and W&B: the experiment and the swept values."""
        return title_of(self.config, self.swept)


def title_of(config: Config, swept: dict[str, Any]) -> str:
    """Return the title of the job with this config and these swept values."""
    settings = (f"{key}={value}" for key, value in swept.items())
    return " ".join([str(config["name"] or config["study"]), *settings])


@dataclass(frozen=True)
class Plan:
    """All jobs of one command, composed before any of them runs."""

    jobs: list[Job]  # under a sweeper plugin, one example of its trials
    master: DictConfig  # the first job's config, with the node `hydra` of the whole sweep
    given: set[str]  # the keys and groups that the user has set
    overrides: list[Override]  # of the command line

    def require_effect(self) -> None:
        """Warn of each key that the user set and no job reads, or refuse it if it would mislead."""
        typed = {key for override in self.overrides for key in keys.keys_set_by(override)}
        swept = {key for job in self.jobs for key in job.swept}
        configs = [job.config for job in self.jobs]
        keys.require_effect(configs, self.given, typed, swept)
        require_stored_arguments(configs, self.given, typed | swept)
        if not self.given & {"training", "training.layer_wise"}:
            warn_of_unlike_training(configs)
        if "optimized_metric" in self.given and not self.has_plugin_sweeper:
            message = "Ignoring optimized_metric: it is for a sweeper, as in hydra/sweeper=optuna."
            warnings.warn(message, InputWarning, stacklevel=2)

    @property
    def has_plugin_sweeper(self) -> bool:
        """Return whether a plugin such as Optuna chooses the jobs."""
        return _has_plugin_sweeper(self.master)


def without_unsuitable(whole: Plan) -> Plan:
    """Return the plan of the paper's experiments without those that the user's model cannot run."""
    table, jobs = whole.jobs[0].config, whole.jobs
    for name, reason in unsuitable_experiments(table["model"]).items():
        kept = [job for job in jobs if job.config["name"] != f"{table['name']}-{name}"]
        if len(kept) < len(jobs):
            warn(f"Leaving out the experiment {name}: {reason}.")
        jobs = kept
    return replace(whole, jobs=jobs)


def _has_plugin_sweeper(config: DictConfig) -> bool:
    return bool(config.hydra.sweeper._target_ != hydra_internals.BASIC_SWEEPER)


def experiment_files(*parts: str) -> list[Path]:
    """Return the shipped experiments in the folders `parts`, by default paper and beyond."""
    folders = [EXPERIMENTS / part for part in parts or ("paper", "beyond")]
    return sorted(path for folder in folders for path in folder.glob("*.yaml"))


@contextlib.contextmanager
def hydra_session(
    overrides: Sequence[str],
    own_file: Path | None,
    config_dir: Path | None,
    config_name: str,
    beside_luva: Sequence[str] = (),
) -> Iterator[tuple[Composer, list[str]]]:
    """Set Hydra up, and yield a composer with the overrides to compose.

    The overrides start with one that selects `own_file` as the experiment, if it is given. It
    also selects the paper's experiments `beside_luva`, for the model of that file.
    """
    search_path, lines = [f"file://{config_dir}"] if config_dir else [], []
    for line in overrides:
        key, _, value = line.lstrip("+").partition("=")
        if key == "hydra.searchpath":  # the composer must see the same files as Hydra
            search_path += filter(None, (p.strip("'\" ") for p in value.strip("[]").split(",")))
        elif key == "experiment" and own_file is not None:
            raise InputError(
                f"Give {own_file.name} or {line}, not both. To build on an experiment, put "
                f"`defaults: [{value}, _self_]` in your file."
            )
        else:
            lines.append(line)
    chosen = []
    if own_file is not None:
        stem = safe_name(own_file.stem)
        names = [stem, *(f"{stem}-{name}" for name in beside_luva)]
        chosen = ["experiment=" + ",".join(f"'{name}'" for name in names)]
    names_experiment = any("experiment" in line for line in lines)
    with composer_for(
        own_file, search_path, config_name, bool(beside_luva), names_experiment
    ) as composer:
        yield composer, [*chosen, *lines]


def _choices(override: Override, only_one: bool = False) -> list[str]:
    """Return one override for each value of a sweep, or only the first if `only_one`."""
    key = override.get_key_element()
    if not override.is_sweep_override():
        return [str(override.input_line)]
    if override.is_hydra_override():
        raise InputError(f"Hydra's own settings cannot be swept: {override.input_line}")
    if override.is_discrete_sweep():
        lines = [f"{key}={value}" for value in override.sweep_string_iterator()]
        if not lines:
            raise InputError(f"{override.input_line} has no values.")
        return lines[:1] if only_one else lines
    if not only_one:
        raise InputError(f"{override.input_line} needs a sweeper: add hydra/sweeper=optuna.")
    interval: Any = override.value()
    return [f"{key}={interval.start}"]


def _expand_sweep(
    composer: Composer, lines: Sequence[str]
) -> Iterator[tuple[list[str], list[str]]]:
    """Yield the overrides and the swept keys of each job.

    An experiment's own sweep (`hydra.sweeper.params`) applies to the keys that `lines` do not set.
    """
    given = composer.parse(lines)
    experiments = [_choices(o) for o in given if keys.key_of(o) == "experiment"]
    others = [o for o in given if keys.key_of(o) != "experiment"]
    for experiment in itertools.product(*experiments):
        fixed = [*experiment, *(str(o.input_line) for o in others if not o.is_sweep_override())]
        settings = composer.compose_groups(composer.parse(composer.hydra_overrides(fixed)))
        own = [f"{k}={v}" for k, v in (settings.hydra.sweeper.get("params") or {}).items()]
        is_plugin = _has_plugin_sweeper(settings)
        if is_plugin and any(len(names) > 1 for names in experiments):
            raise InputError("A sweeper plugin runs one experiment at a time.")
        varied = [*composer.parse(own), *(o for o in others if o.is_sweep_override())]
        swept = list(dict.fromkeys(map(keys.key_of, varied)))
        overrides = composer.parse([*own, *(str(o.input_line) for o in others)])
        for choice in itertools.product(*(_choices(o, is_plugin) for o in overrides)):
            yield [*experiment, *choice], swept


def _assign_job_folder(config: DictConfig, number: int, is_sweep: bool, given: set[str]) -> None:
    """Set the job's number and its Hydra folder in `config`.

    A sweep needs no -m here, so if the user sets only one of `hydra.run.dir` and `hydra.sweep.dir`,
    it serves both purposes.
    """
    hydra = config.hydra
    hydra.job.num = hydra.job.id = number
    hydra.mode = RunMode.MULTIRUN if is_sweep else RunMode.RUN
    _enable_hydra_resolver(config)
    has_run_dir, has_sweep_dir = "hydra.run.dir" in given, "hydra.sweep.dir" in given
    in_sweep_dir = has_sweep_dir if has_run_dir != has_sweep_dir else is_sweep
    root = Path(hydra.sweep.dir if in_sweep_dir else hydra.run.dir).absolute()
    subdir = str(hydra.sweep.subdir) if is_sweep or in_sweep_dir else ""
    hydra.sweep.dir, hydra.sweep.subdir = str(root), subdir
    hydra.run.dir = hydra.runtime.output_dir = str(root / subdir)
    _enable_hydra_resolver(config)


def _enable_hydra_resolver(config: DictConfig) -> None:
    """Make `${hydra:...}` resolvable, if the config uses it."""
    if "${hydra:" in repr(OmegaConf.to_container(config)):  # set_config makes a slow copy
        HydraConfig.instance().set_config(config)
        OmegaConf.set_readonly(config.hydra, False)


def resolve_config(config: DictConfig, hydra: Any) -> Config:
    """Return the job's config as a checked dict, with its interpolations resolved.

    Under `hydra.job.chdir`, paths are made absolute, so that they hold in the job's folder.
    """
    root = Path(hydra.runtime.cwd)
    for key in ("output_dir", "save_to") if hydra.job.chdir else ():
        if isinstance(config.get(key), str):
            config[key] = str(root / config[key])
    names = [str(key) for key in config if key != "hydra"]
    result = {name: _plain(config[name], resolve=True, throw_on_missing=True) for name in names}
    keys.check(result)
    return inputs.with_absolute_paths(result, root) if hydra.job.chdir else result


def override_values(overrides: Sequence[Override]) -> dict[str, Any]:
    """Return the value that each override gives to its key."""
    return {keys.key_of(override): override.value() for override in overrides}


def _compose_jobs(
    composer: Composer, lines: Sequence[str], multirun: bool
) -> Iterator[tuple[DictConfig, list[str], list[str], set[str]]]:
    """Yield each job's config, its overrides, its swept keys and the keys that the user set."""
    choices = list(_expand_sweep(composer, lines))
    for number, (chosen, swept) in enumerate(choices):
        config = composer.compose(chosen)
        multirun |= bool(swept) or len(choices) > 1 or config.hydra.mode == RunMode.MULTIRUN
        experiment = [o for o in composer.parse(chosen) if keys.key_of(o) == "experiment"]
        given = composer.given_keys([*composer.parse(lines), *experiment])
        _assign_job_folder(config, number, multirun or _has_plugin_sweeper(config), given)
        yield config, chosen, swept, given


def plan(composer: Composer, lines: Sequence[str], multirun: bool) -> Plan:
    """Compose every job, so that bad settings are found before anything runs."""
    jobs, given = list[Job](), set[str]()
    with one_line_errors():
        for config, chosen, swept, its_given in _compose_jobs(composer, lines, multirun):
            if not jobs:
                master = config
            if _launch_settings(config) != _launch_settings(master):
                raise InputError("The experiments differ under `hydra`. Run them one at a time.")
            given |= its_given
            own = {
                part: _plain(OmegaConf.select(config.hydra, part)) for part in _PER_JOB_HYDRA_KEYS
            }
            values = override_values(composer.parse(chosen))
            swept_values = {key: values[key] for key in swept}
            settings = resolve_config(config, config.hydra)
            is_shipped = (
                settings["name"] == values.get("experiment")
                and settings["name"] in composer.shipped
            )
            jobs.append(Job(tuple(chosen), settings, swept_values, own, is_shipped))
    return Plan(jobs, master, given, composer.parse(lines))


def _plain(node: Any, **options: Any) -> Any:
    return OmegaConf.to_container(node, **options) if OmegaConf.is_config(node) else node


def _launch_settings(config: DictConfig) -> list[Any]:
    """Return Hydra's settings that all jobs of one launch must share."""
    hydra = config.hydra
    return [*map(_plain, (hydra.launcher, hydra.callbacks, hydra.job.env_set)), hydra.job.chdir]


def show_info(composer: Composer, lines: Sequence[str], topic: str) -> None:
    """Print Hydra's --info for the first job."""
    with one_line_errors():
        chosen, _ = next(_expand_sweep(composer, lines))
        hydra_internals.show_info(topic, composer.config_name, composer.explicit_overrides(chosen))


def configs_to_print(
    composer: Composer,
    lines: Sequence[str],
    multirun: bool,
    part: str,
    package: str | None,
    resolve: bool,
) -> list[Any]:
    """Return what Hydra's --cfg prints, as one document for each job."""
    with one_line_errors():
        documents = []
        for config, *_ in _compose_jobs(composer, lines, multirun):
            _warn_of_auto(config)
            documents.append(_select_part(config, part, package, resolve))
        return documents


def _warn_of_auto(config: DictConfig) -> None:
    training = _plain(config.get("training"))
    if isinstance(training, dict) and AUTO in training.values():
        message = (
            "Some keys of training still show auto, because their values could not be read from "
            "the model. Check that model._target_ can be imported."
        )
        warnings.warn(message, InputWarning, stacklevel=1)


def _select_part(config: DictConfig, part: str, package: str | None, resolve: bool) -> Any:
    names = [name for name in config if part == "all" or (name == "hydra") == (part == "hydra")]
    whole: Any = OmegaConf.to_container(config, resolve=resolve, enum_to_str=True)
    del whole["hydra"]["help"], whole["hydra"]["hydra_help"]
    node = {name: whole[name] for name in names}
    for name in package.split(".") if package and package != "_global_" else ():
        if not isinstance(node, dict) or name not in node:
            raise InputError(f"--cfg {part} has no package {package}.")
        node = node[name]
    return node
