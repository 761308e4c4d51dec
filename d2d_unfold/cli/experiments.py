"""Implement `train`, `evaluate` and `reproduce`, the commands that take Hydra overrides."""

import argparse
import contextlib
import dataclasses
import re
import shlex
import shutil
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from d2d_unfold.errors import InputError, one_of

if TYPE_CHECKING:
    from d2d_unfold.sweeps.composition import Job
    from d2d_unfold.sweeps.gather import ExperimentSummary
    from d2d_unfold.sweeps.planning.composer import Composer

_GROUPS = """config groups:
  dataset    itu, rayleigh, mixed, file, and variants of itu such as faded
  model      luva, pricenet, gnn, and published ones such as uwmmse
  training   layer-wise, paper, end-to-end
  solver     any solver of `solve`, gnn, or trained (the model of this config)
  tracking   offline, online, off
  logger     csv, tensorboard
  callbacks  best-checkpoint, early-stopping

A comma sweeps a key. --KEY=VALUE is the same as KEY=VALUE. --cfg shows every key and its value."""
_TOPICS = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")


def _parse_arguments(
    command: str, summary: str, example: str, given: list[str]
) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        f"d2d-unfold {command}",
        description=summary,
        epilog=f"example:\n  d2d-unfold {command} {example}\n\n{_GROUPS}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("overrides", nargs="*", metavar="KEY=VALUE", help="Hydra overrides, and a YAML file if any")
    add("-m", "--multirun", action="store_true", help="implied by any sweep")
    add("--force", action="store_true", help="train and run again, rather than reuse results")
    add("-cd", "--config-dir", type=Path, help="a further folder of config groups")
    add("-cn", "--config-name", default="config", help="a primary config in that folder")
    add("-c", "--cfg", nargs="?", choices=["job", "hydra", "all"], help="only print the configs")
    add("--resolve", action="store_true", help="with --cfg: fill in the interpolations")
    add("-p", "--package", help="with --cfg: only this section")
    add("-i", "--info", nargs="?", const="all", choices=_TOPICS, help="Hydra's own information")
    arguments = parser.parse_intermixed_args(list(_normalise_arguments(given)))
    if not arguments.cfg and (arguments.resolve or arguments.package):
        raise InputError("--resolve and --package go with --cfg.")
    if arguments.config_dir is not None and not arguments.config_dir.is_dir():
        raise InputError(f"--config-dir: there is no folder {arguments.config_dir}.")
    files = [text for text in arguments.overrides if _is_yaml_file(text)]
    if len(files) > 1:
        raise InputError(f"Give one YAML file, not {' and '.join(files)}.")
    arguments.own_file = Path(files[0]).resolve() if files else None
    arguments.lines = [text for text in arguments.overrides if text not in files]
    return arguments


def _normalise_arguments(given: list[str]) -> Iterator[str]:
    """Yield the arguments in the form that argparse and Hydra expect.

    `wandb agent` passes overrides as --key=value, with Python's None for null. A --cfg or --info
    without a value gets its default, so that it does not consume the next argument.
    """
    for text, following in zip(given, [*given[1:], "-"], strict=False):
        is_bare = following.startswith("-") or "=" in following or _is_yaml_file(following)
        if text in ("-c", "--cfg") and is_bare:
            yield from ("--cfg=job", "--resolve")
        elif text in ("-i", "--info") and is_bare:
            yield "--info=all"
        elif re.match(r"--(?!(cfg|info|package|config-\w+)=)[+\w./@]+[-\w./@]*=", text):
            yield re.sub("=None$", "=null", text[2:])
        else:
            yield text


def _is_yaml_file(text: str) -> bool:
    return text.endswith((".yaml", ".yml")) and ("=" not in text or Path(text).exists())


def _print_config(arguments: argparse.Namespace, composer: "Composer", lines: list[str]) -> None:
    import yaml

    from d2d_unfold.sweeps import composition

    if arguments.info:
        composition.show_info(composer, lines, arguments.info)
        return
    options = arguments.multirun, arguments.cfg, arguments.package, arguments.resolve
    configs = composition.configs_to_print(composer, lines, *options)
    print(yaml.safe_dump_all(configs, sort_keys=False).removesuffix("...\n"), end="")


@contextlib.contextmanager
def _run_jobs(
    arguments: argparse.Namespace, fixed: list[str], beside_luva: Sequence[str] = ()
) -> Iterator[tuple[list["Job"], list["ExperimentSummary"]]]:
    """Run the command's jobs, and yield them with the summaries of their experiments.

    `fixed` holds overrides that the command itself sets, and `beside_luva` the paper's experiments
    to run with the user's model. The jobs' folders can be looked up only inside the context, which
    holds the snapshot of code and data that their names depend on.
    """
    from d2d_unfold.sweeps import composition, own_code

    config_dir = arguments.config_dir and arguments.config_dir.resolve()
    folders = list(filter(None, [arguments.own_file and arguments.own_file.parent, config_dir]))
    with contextlib.ExitStack() as stack:
        composer, lines = stack.enter_context(
            composition.hydra_session(
                [*fixed, *arguments.lines],
                arguments.own_file,
                config_dir,
                arguments.config_name,
                beside_luva,
            )
        )
        if arguments.cfg or arguments.info:
            # Composing may import the user's model, to read its recipe.
            own_code.import_from(own_code.Sources([*folders, Path.cwd()]))
            stack.callback(own_code.import_from, None)
            _print_config(arguments, composer, lines)
            raise SystemExit(0)
        from d2d_unfold.sweeps import gather, job, launch

        stack.enter_context(launch.session(folders, arguments.force))
        plan = composition.plan(composer, lines, arguments.multirun)
        if beside_luva:
            plan = composition.without_unsuitable(plan)
        files = [one.config["save_to"] for one in plan.jobs if one.config["save_to"]]
        if len(set(files)) < len(files) or (files and plan.has_plugin_sweeper):
            raise InputError("Each job would write the one file save_to. Drop it, or the sweep.")
        for one in plan.jobs:
            job.check(one.config)
        plan.require_effect()
        _print_input_files(plan.jobs)
        plan = dataclasses.replace(plan, jobs=gather.with_shared_test_networks(plan.jobs))
        jobs = launch.run_all(plan, composer)
        yield jobs, gather.gather(jobs, arguments.overrides)
        best = Path(plan.master.hydra.sweep.dir, "optimization_results.yaml")
        if plan.has_plugin_sweeper and best.exists():
            print(f"\n{best.read_text(encoding='utf-8')}best     {best}")


def _print_input_files(jobs: list["Job"]) -> None:
    """Print what is read from each file of networks and what is left unused, as `solve` does."""
    from d2d_unfold.cli.networks.work.printing import input_lines
    from d2d_unfold.studies.splits import file_sources

    for section, source in file_sources([job.config for job in jobs]):
        lines = input_lines(source.file, uses_weights=source.random_weights is None)
        print(f"{section}: {source.path}", *lines, sep="\n", end="\n\n", flush=True)


def _print_summaries(gathered: list["ExperimentSummary"]) -> None:
    from d2d_unfold.report.summaries import printed

    for folder, summary, swept in gathered:
        print(f"\n{printed(summary, swept)}\n\ntables   {folder}")
    print(f"report   d2d-unfold report {shlex.quote(str(gathered[0].folder.parents[1]))}")


def train(given: list[str]) -> None:
    """Run `d2d-unfold train` with the arguments `given`."""
    summary = "Train a model, and compare it with baselines on unseen networks."
    arguments = _parse_arguments("train", summary, "dataset.links=10 model.layers=10", given)
    with _run_jobs(arguments, ["study=train"]) as (jobs, gathered):
        _print_summaries(gathered)
        _save_training_outputs(jobs)


def _save_training_outputs(jobs: list["Job"]) -> None:
    """Copy the weights to `save_to`, draw the training curves, and print where both are."""
    from d2d_unfold.files.atomic import atomic_path
    from d2d_unfold.files.stored.experiment_tables import read_tables
    from d2d_unfold.report.training_figure import save_training_figure
    from d2d_unfold.sweeps.job import folder_of
    from d2d_unfold.sweeps.tracking import mode_of
    from d2d_unfold.sweeps.trained import weights_file

    for job in jobs:
        weights = weights_file(job.config)
        if job.config["save_to"] is not None:
            with atomic_path(str(job.config["save_to"])) as temporary:
                shutil.copyfile(weights, temporary)
        figure = folder_of(job.config) / "training.png"
        save_training_figure(read_tables(figure.parent), figure)
        note = f"  ({job.title})" if len(jobs) > 1 else ""
        print(f"weights  {job.config['save_to'] or weights}{note}\nfigure   {figure}")
    if mode_of(jobs[0].config) == "offline":
        print(f"W&B      {Path(jobs[0].config['output_dir'], 'wandb')} (offline)")


def evaluate(given: list[str]) -> None:
    """Run `d2d-unfold evaluate` with the arguments `given`."""
    summary = "Compare solvers on unseen networks, or run one experiment (experiment=NAME)."
    example = "-m dataset.links=10,50,100 solver=luva,fplinq"
    with _run_jobs(_parse_arguments("evaluate", summary, example, given), []) as (_, gathered):
        _print_summaries(gathered)


def reproduce(given: list[str]) -> None:
    """Run `d2d-unfold reproduce` with the arguments `given`."""
    summary = (
        "Train the paper's models, run every experiment, and build the report. "
        "The word paper, beyond or field chooses a part; the default is the first two. "
        "With a YAML file that names your model, run the paper's experiments with it beside LUVA."
    )
    arguments = _parse_arguments("reproduce", summary, "seed=0,1,2", given)
    start = time.perf_counter()
    from d2d_unfold.report.build import build_report
    from d2d_unfold.studies.config import EXPERIMENTS
    from d2d_unfold.sweeps.composition import experiment_files

    parts = [line for line in arguments.lines if (EXPERIMENTS / line).is_dir() and line.isalpha()]
    arguments.lines = [line for line in arguments.lines if line not in parts]
    everything = f"experiment={','.join(path.stem for path in experiment_files(*parts))}"
    is_chosen = arguments.own_file or any(re.match(r"\+*experiment=", o) for o in arguments.lines)
    if is_chosen and parts:
        raise InputError(f"Give {parts[0]} or an experiment, not both.")
    beside_luva = _take_experiments_for_own_model(arguments)
    with _run_jobs(arguments, [] if is_chosen else [everything], beside_luva) as (jobs, gathered):
        if beside_luva:
            _print_summaries(gathered[:1])
        page = build_report(Path(jobs[0].config["output_dir"]))
    print(f"Finished in {(time.perf_counter() - start) / 60:.1f} min. Open {page}")


def _take_experiments_for_own_model(arguments: argparse.Namespace) -> Sequence[str]:
    """Return the paper's experiments to run, if the user's file describes a model, or else none.

    An override `experiment=` chooses among them, and is taken out of `arguments`.
    """
    from d2d_unfold.sweeps.planning.beside_luva import EXPERIMENTS_FOR_ANY_MODEL, describes_a_model
    from d2d_unfold.sweeps.planning.composer import read_yaml

    if not (arguments.own_file and describes_a_model(read_yaml(arguments.own_file))):
        return ()
    chosen = [line for line in arguments.lines if re.match(r"\+*experiment=", line)]
    arguments.lines = [line for line in arguments.lines if line not in chosen]
    names = chosen[-1].partition("=")[2].split(",") if chosen else EXPERIMENTS_FOR_ANY_MODEL
    return [one_of("experiment for your model", name, EXPERIMENTS_FOR_ANY_MODEL) for name in names]
