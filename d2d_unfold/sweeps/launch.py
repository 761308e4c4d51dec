"""Hand unfinished jobs to Hydra's launcher, and report those that fail."""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus, env_override, run_job
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf

from d2d_unfold.errors import InputError, JobError, whole_number
from d2d_unfold.studies.entries import entries_to_train, uses_configs_model, uses_trainers_device
from d2d_unfold.sweeps import job as one_job
from d2d_unfold.sweeps import ranks, store, tracking
from d2d_unfold.sweeps.composition import Job, Plan
from d2d_unfold.sweeps.planning import hydra_internals, keys
from d2d_unfold.sweeps.planning.composer import Composer, one_line_errors
from d2d_unfold.sweeps.publishing.service import require_login
from d2d_unfold.sweeps.running import resources
from d2d_unfold.sweeps.running.progress import (
    JobEstimate,
    Journal,
    print_status,
    reporting_progress,
)
from d2d_unfold.sweeps.running.stopping import (
    exiting_soon_after_sigterm,
    stopping_workers,
    submitted_jobs,
)
from d2d_unfold.sweeps.running.worker import Worker
from d2d_unfold.training.launchers import launch_of


@contextlib.contextmanager
def session(folders: Sequence[Path], force: bool) -> Iterator[None]:
    """Set up one command: take a snapshot of code and data, and stop its workers on a signal.

    Inside, the user's modules in `folders` and in the working folder can be imported.
    """
    store.use(store.Snapshot([*folders, Path.cwd()], force))
    # Workers unpickle the user's Hydra callbacks before they get the snapshot.
    path = os.pathsep.join(filter(None, [os.getenv("PYTHONPATH"), *map(str, folders)]))
    try:
        with stopping_workers(), env_override({"PYTHONPATH": path} if folders else {}):
            yield
        for file in store.current().sources.edited():
            print_status(
                f"warning: {file} has changed meanwhile. The results are of its earlier text."
            )
    finally:
        store.use(None)


def run_all(plan: Plan, composer: Composer) -> list[Job]:
    """Run every unfinished job of the plan, or its sweeper's trials, and return all jobs.

    Under torchrun or srun, every rank runs the command. Those above 0 only help to train, and exit.
    """
    launch = next(filter(None, (launch_of(job.config["trainer"]) for job in plan.jobs)), None)
    trainings = [training for job in plan.jobs for training in _training_jobs(job)]
    if launch is None:
        to_train = trainings if plan.has_plugin_sweeper else _unfinished(_distinct(trainings))
        resources.request_nodes(plan, [job.config["trainer"] for job in to_train], None)
        return _run_here(plan, composer)
    resources.run_in_turn(plan, launch)
    resources.request_nodes(plan, [job.config["trainer"] for job in trainings], launch)
    with exiting_soon_after_sigterm():
        if launch.rank == 0:
            with ranks.leading(launch):
                return _run_here(plan, composer)
        with env_override(plan.master.hydra.job.env_set):
            ranks.follow(launch)
    raise SystemExit(0)


def _run_here(plan: Plan, composer: Composer) -> list[Job]:
    """Launch the plan's jobs from this process, between the calls of Hydra's callbacks."""
    master = plan.master
    callbacks = hydra_internals.callbacks_of(master)
    about = {"config": master, "config_name": composer.config_name}
    journal = Journal(Path(master.hydra.sweep.dir, f".progress-{store.current().command}"))
    trainers = [job.config["trainer"] for job in plan.jobs if uses_trainers_device(job.config)]
    worker = Worker(store.current(), journal, resources.share_gpus(plan, trainers, journal.folder))
    if master.hydra.mode == RunMode.RUN:
        callbacks.on_run_start(**about)
        _run_planned(plan, worker, callbacks, functools.partial(callbacks.on_run_end, **about))
        return plan.jobs
    callbacks.on_multirun_start(**about)
    jobs = plan.jobs
    if plan.has_plugin_sweeper:
        jobs = _run_trials(plan, worker, HydraContext(composer, callbacks))  # type: ignore[arg-type]
    else:
        _run_planned(plan, worker, callbacks)
    callbacks.on_multirun_end(**about)
    return jobs


def _distinct(jobs: Sequence[Job]) -> list[Job]:
    """Return the jobs without those that would repeat the work of an earlier one."""
    by_folder: dict[Path, Job] = {}
    for job in jobs:
        by_folder.setdefault(one_job.folder_of(job.config), job)
    return list(by_folder.values())


def _unfinished(jobs: Sequence[Job]) -> list[Job]:
    return [job for job in jobs if not one_job.is_finished(job.config)]


def _training_jobs(job: Job) -> list[Job]:
    """Return a job that only trains, for each model of `job`."""
    return [
        dataclasses.replace(job, config=config, swept=one_job.training_swept(config))
        for config in one_job.training_configs(job.config)
    ]


def _run_planned(plan: Plan, worker: Worker, callbacks: Any, on_run_end: Any = None) -> None:
    """Run the plan's jobs. Shared and compared models are trained first, in jobs of their own."""
    jobs = _distinct(plan.jobs)
    pending = _unfinished(jobs)
    trainings = [training for job in pending for training in _training_jobs(job)]
    models = _distinct(trainings)
    untrained = _unfinished(models)
    if len(pending) < len(jobs):
        print_status(
            f"Skipping {len(jobs) - len(pending)} of {len(jobs)} jobs: their results are reused. "
            "--force runs them again."
        )
    if len(untrained) < len(models):
        print_status(
            f"Skipping the training of {len(models) - len(untrained)} of {len(models)} models: "
            "their weights are reused. --force trains them again."
        )
    if not pending and plan.master.hydra.mode != RunMode.RUN:
        return
    _log_in(pending)
    entries = (entry for job in pending for entry in entries_to_train(job.config))
    trains_in_its_job = len(untrained) == len(trainings) and all(map(uses_configs_model, entries))
    trained_first = [] if trains_in_its_job else untrained
    stages = [
        sorted(stage, key=_estimated_seconds, reverse=True)
        for stage in (trained_first, pending or jobs)
    ]
    queue = [*stages[0], *stages[1]]
    work = [
        JobEstimate(_kind(job), _estimated_seconds(job, not trained_first and bool(untrained)))
        for job in queue
    ]
    task = functools.partial(worker.run_planned, queue)
    with reporting_progress(worker.journal, work), _reporting_interruption(worker.journal, queue):
        for first, stage in zip((0, len(trained_first)), stages, strict=True):
            if not stage:
                continue
            context = HydraContext(_PlannedConfigLoader(stage), callbacks)  # type: ignore[arg-type]
            in_process = not pending or (len(stage) == 1 and not resources.chooses_launcher(plan))
            ended = _launch(plan.master, context, task, stage, first, in_process)
            is_last = stage is stages[-1] or any(o.status == JobStatus.FAILED for o in ended)
            if on_run_end is not None and is_last:
                on_run_end(job_return=ended[0])
            _raise_failures(stage, ended)


def _estimated_seconds(job: Job, trains: bool = False) -> float:
    trainings = one_job.training_configs(job.config) if trains else []
    return sum(map(one_job.estimated_seconds, [job.config, *trainings]))


def _kind(job: Job) -> str:
    return one_job.FIT if job.config["study"] == one_job.FIT else str(job.config["name"])


def _log_in(jobs: Sequence[Job]) -> None:
    if any(tracking.mode_of(job.config) == "online" for job in jobs):
        require_login()


class _PlannedConfigLoader:
    """A config loader that gives a launcher the configs that are already composed.

    Composing them again would be slow, and would pick up files edited since the command started.
    """

    def __init__(self, jobs: Sequence[Job]) -> None:
        self.jobs = {job.overrides: job for job in jobs}

    def load_sweep_config(self, master_config: DictConfig, sweep_overrides: list[str]) -> Any:
        job = self.jobs[tuple(sweep_overrides)]
        config = OmegaConf.create(job.config)
        config.hydra = master_config.hydra
        for key, value in job.hydra.items():
            OmegaConf.update(config.hydra, key, value, force_add=True)
        return config


@contextlib.contextmanager
def _without_wandb_service() -> Iterator[None]:
    """Hide the address of this process's W&B service, which another machine cannot reach."""
    address = os.environ.pop("WANDB_SERVICE", None)
    try:
        yield
    finally:
        if address is not None:
            os.environ["WANDB_SERVICE"] = address


def _launch(
    master: DictConfig, context: Any, task: Any, jobs: Sequence[Job], first: int, in_process: bool
) -> list[JobReturn]:
    """Run the jobs, numbered from `first`, in this process or through the launcher."""
    overrides = [list(job.overrides) for job in jobs]
    if in_process:  # the job then gets all cores, and no worker has to start
        config = context.config_loader.load_sweep_config(master, overrides[0])
        config.hydra.job.num, config.hydra.launcher = first, {"_target_": "none"}
        return [run_job(task, config, "hydra.run.dir", None, context)]
    size = master.hydra.sweeper.max_batch_size
    size = len(jobs) if size is None else whole_number("hydra.sweeper.max_batch_size", size, 1)
    with one_line_errors():
        launcher = Plugins.instance().instantiate_launcher(context, task, master)
    with _without_wandb_service():
        batches = (
            launcher.launch(overrides[n : n + size], first + n) for n in range(0, len(jobs), size)
        )
        return [outcome for batch in batches for outcome in batch]


@contextlib.contextmanager
def _reporting_interruption(journal: Journal, queue: Sequence[Job]) -> Iterator[None]:
    """Name the running jobs if the launcher, a worker or the command is stopped."""
    try:
        yield
    except (InputError, JobError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        if isinstance(error, Exception):
            for submitted in submitted_jobs():  # let the other jobs finish if one was killed
                submitted.wait()
        running = sorted({*journal.numbers("started")} - {*journal.numbers("ended")})
        names = "; ".join(queue[n].title if queue else f"trial {n}" for n in running)
        message = (
            f"Stopped{names and ' while running: '}{names}. Run the command again to continue."
        )
        if isinstance(error, SystemExit):
            print_status(f"error: {message}")
            raise
        cause = str(error).strip().partition("\n")[0]
        raise JobError(f"{message} ({type(error).__name__}: {cause})") from None


def _raise_failures(jobs: Sequence[Job], outcomes: Sequence[JobReturn]) -> None:
    pairs = zip(jobs, outcomes, strict=True)
    # `return_value` would print a line of its own, and raise.
    failed = [(job, o._return_value) for job, o in pairs if o.status == JobStatus.FAILED]
    if not failed:
        return
    _show_tracebacks([failure for _, failure in failed])
    first = failed[0][1]
    is_common = [str(failure) for _, failure in failed] == [str(first)] * len(jobs)
    if is_common and isinstance(first, InputError | MemoryError):
        raise first
    lines = [f"{job.title}: {failure}" for job, failure in failed]
    raise JobError("\n  ".join([f"{len(failed)} of {len(jobs)} jobs failed:", *lines]))


def _show_tracebacks(failures: Sequence[BaseException]) -> None:
    for trace in dict.fromkeys(note for f in failures for note in getattr(f, "__notes__", ())):
        print_status(trace)


def _run_trials(plan: Plan, worker: Worker, context: HydraContext) -> list[Job]:
    """Run a sweeper plugin, and return its finished trials as jobs."""
    master, (example,) = plan.master, plan.jobs
    metrics, settings = one_job.optimized_metrics(example.config), master.hydra.sweeper
    if "direction" in settings and "hydra.sweeper.direction" not in plan.given:
        # Optuna would minimise, and so find the worst model.
        directions = ["minimize" if name == "time_us" else "maximize" for name in metrics]
        settings.direction = directions if len(directions) > 1 else directions[0]
    _log_in(plan.jobs)
    one_job.is_finished(example.config)  # puts the trials' shared code and files in the snapshot
    lines = [str(o.input_line) for o in plan.overrides if not o.is_hydra_override()]
    fixed = [keys.key_of(o) for o in plan.overrides if not o.is_sweep_override()]
    task = functools.partial(worker.run_trial, fixed)
    work = [JobEstimate("trial", 1.0)] * settings.get("n_trials", 0)
    with reporting_progress(worker.journal, work):
        with one_line_errors():
            sweeper = Plugins.instance().instantiate_sweeper(
                hydra_context=context, task_function=task, config=master
            )
        try:
            with _reporting_interruption(worker.journal, []), _without_wandb_service():
                sweeper.sweep(lines)
        except JobError as failure:
            _show_tracebacks([failure])
            raise
        entries = map(worker.journal.entry, worker.journal.numbers("ended"))
        trials = [entry["job"] for entry in entries if "job" in entry]
    if not trials:
        raise JobError("The sweeper finished no trial.")
    return _distinct([Job(tuple(lines), config, swept) for lines, config, swept in trials])
