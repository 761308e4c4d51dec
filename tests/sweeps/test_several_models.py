"""Several trained models in one table, and the arguments that a model is built with."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
import yaml

from d2d_unfold.cli.main import main
from d2d_unfold.files.stored.weights import Weights, read_weights, write_weights
from d2d_unfold.models import Luva, save

SMALL = "profile=smoke dataset.links=3 evaluation.best_known_networks=0 hydra/launcher=basic"
MODELS = """
import torch
from d2d_unfold.models import Luva

class Same(Luva): ...

class Passing(Luva):
    def __init__(self, layers=2, **options):
        super().__init__(layers, **options)

class Fixed(Luva):
    def __init__(self, layers=2):
        super().__init__(layers)

class Tied(torch.nn.Module):
    def __init__(self, rounds=1):
        super().__init__()
        self.rounds, self.level = rounds, torch.nn.Parameter(torch.zeros(()))

    def forward(self, gains, weights):
        return (weights * torch.sigmoid(self.level)) ** self.rounds
"""
VERSUS = """
model: {_target_: compared.Tied, rounds: 2}
training: {batch_size: 4}
evaluation:
  benchmark: {train: {_target_: d2d_unfold.models.Luva, layers: "${model.rounds}"}, label: LUVA}
  compare: [fplinq]
"""


@pytest.fixture
def run(command):
    Path("compared.py").write_text(MODELS)
    Path("versus.yaml").write_text(VERSUS)

    def run(line, status=0, tracking="off"):
        arguments = f"{line} {SMALL} name=t tracking={tracking}".split()
        return command(*arguments, status=status).err

    return run


@pytest.fixture
def composed(run, capsys):
    def composed(line):
        with pytest.raises(SystemExit, match=r"^0$"):
            main(["train", *line.split(), "--cfg"])
        return yaml.safe_load(capsys.readouterr().out)

    return composed


def results():
    return pd.read_csv("outputs/tables/t/results.csv")


def models():
    return list(Path().glob("outputs/models/*/weights.safetensors"))


def test_a_compared_model_is_paired_and_stored_like_the_jobs_own(run):
    assert "Tied is trained end to end, and LUVA layer by layer" in run(
        "train versus.yaml seed=0,1"
    )
    table = results().set_index(["solver", "seed"])
    assert list(table.index.unique("solver")) == ["Tied", "LUVA", "fplinq"] and len(models()) == 4
    rates = table["rate"]
    assert list(table["difference"]["Tied"]) == pytest.approx(list(rates["Tied"] - rates["LUVA"]))
    assert "weights are reused" in run("train model.layers=2 training.batch_size=4 seed=1")
    assert results()["rate"][0] == rates["LUVA", 1] and len(models()) == 4

    luva = next(path for path in models() if read_weights(path).architecture == "luva")
    luva.write_bytes(b"damaged")
    assert "Add --force" in run("train versus.yaml seed=0,1 evaluation.networks=2", status=1)
    shutil.rmtree(luva.parent)
    assert "Skipping 1 of 2 jobs" in run("train versus.yaml seed=0,1")


def test_each_model_has_a_run_with_its_own_history(run, wandb_runs):
    run("evaluate versus.yaml", tracking="offline")
    logged = [run["run"][0]["run"] for run in wandb_runs(Path("outputs"))]
    assert sorted(run["job_type"] for run in logged) == ["evaluate", "fit", "fit"]
    fits = [run["config"]["update"]["model"] for run in logged if run["job_type"] == "fit"]
    assert {model["_target_"].rpartition(".")[2] for model in fits} == {"Tied", "Luva"}


def test_an_entry_gets_the_users_training_keys_and_otherwise_its_own_recipe(composed):
    keys = "training.validate_every=7 training.layer_updates.0=5"
    compare = "evaluation.compare=[{train:uwmmse},{train:gnn,training:{batch_size:9}}]"
    settings = composed(f"versus.yaml {keys} {compare}")["evaluation"]
    entries = [settings["benchmark"], *settings["compare"]]
    lines = ["model.layers=2", "model=uwmmse", "model=gnn"]
    for entry, line, batch_size in zip(entries, lines, (4, 4, 9), strict=True):
        alone = composed(f"{line} {keys} training.batch_size={batch_size}")
        assert (entry["train"], entry["training"]) == (alone["model"], alone["training"])
    assert [entry["training"]["optimizer"] for entry in entries] == ["adam", "soap", "soap"]
    chosen = composed("versus.yaml training=paper")["evaluation"]["benchmark"]
    assert chosen["train"]["raw_steps"] and chosen["training"]["patience"] == 3


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("{train:uwmse}", "Did you mean 'uwmmse'"),
        ("{train:{layers:3}}", "Cannot train"),
        ("{train:gnn,model:file}", "takes no `model`"),
        ("{train:gnn,training:{lr:3}}", "learning_rate"),
        ("{train:luva}", "share a label"),
    ],
)
def test_a_wrong_entry_gets_one_line(run, entry, cause):
    (line,) = run(f"train evaluation.compare=[{entry}]", status=2).splitlines()
    assert cause in line


def test_saved_weights_are_tested_with_the_arguments_of_their_training(run):
    Path("tied.yaml").write_text("model: {_target_: compared.Tied, rounds: 2}")
    run("train tied.yaml model.rounds=5 save_to=five evaluation.compare=[]")
    trained = results()["rate"][0]
    said = run("evaluate tied.yaml solver.model=five")
    assert results()["rate"][0] == trained and "Ignoring your model.rounds" in said
    assert not run("evaluate model._target_=compared.Tied solver.model=five")
    assert results()["rate"][0] == trained
    assert "model.rounds=5" in run("evaluate tied.yaml solver.model=five model.rounds=3", status=2)

    run("train model._target_=compared.Tied save_to=default evaluation.compare=[]")
    said = run("evaluate tied.yaml solver.model=default model.rounds=3", status=2)
    assert "model.rounds=1" in said


def test_a_weight_file_cannot_have_code_run_through_its_arguments(run):
    rounds = {"_target_": "os.mkdir", "path": "ran"}
    model = {"_target_": "compared.Tied", "rounds": rounds}
    write_weights("w", Weights("compared.Tied", {}, {"model": model}))
    said = run("evaluate model._target_=compared.Tied solver.model=w", status=2)
    assert "may not name code" in said and not Path("ran").exists()


def test_fine_tuning_starts_from_the_stored_arguments(composed):
    save(Luva(3, raw_steps=True), "start")
    for line in ("", "model._target_=compared.Passing"):
        model = composed(f"init_from=start {line}")["model"]
        assert (model["layers"], model["raw_steps"]) == (3, True)


def test_a_subclass_gets_raw_steps_or_is_refused(run, composed):
    for name in ("Same", "Passing"):
        assert composed(f"training=paper model._target_=compared.{name}")["model"]["raw_steps"]
    assert "raw_steps" not in composed("training=paper model._target_=compared.Tied")["model"]
    said = run("train training=paper model._target_=compared.Fixed", status=2)
    assert "Fixed takes no argument raw_steps" in said


def test_reproduce_derives_the_papers_experiments_for_a_model(run, capsys):
    Path("mine.yaml").write_text("model: {_target_: compared.Same, layers: 3}\ndataset: {links: 7}")
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["reproduce", "mine.yaml", "experiment=queues,links", "training=layer-wise", "--cfg"])
    jobs = list(yaml.safe_load_all(capsys.readouterr().out))
    assert [job["name"] for job in jobs] == ["mine", *2 * ["mine-queues"], *9 * ["mine-links"]]
    for job in jobs:
        luva = job["evaluation"]["benchmark"]
        assert job["model"]["layers"] == luva["train"]["layers"] == 3
        assert job["training"] == luva["training"] and job["training"]["batch_size"] == 500
        assert (job["dataset"] | job["trained_on"])["links"] == 7


def test_a_run_that_trains_a_compared_model_first_ends_once(run):
    Path("counter.py").write_text(
        "from hydra.experimental.callback import Callback\n"
        "class Counter(Callback):\n"
        "    def on_run_end(self, config, **_):\n"
        "        with open('ends', 'a') as file:\n            file.write('x')\n"
    )
    run("train versus.yaml +hydra.callbacks.count._target_=counter.Counter")
    assert Path("ends").read_text() == "x"


def test_reproduce_reports_a_model_beside_luva(command, run):
    Path("mine.yaml").write_text("model: {_target_: compared.Tied, rounds: 2}")
    chosen = "experiment=convergence,snr", "dataset.snr_db=0,5", "training.layer_wise=false"
    said = command("reproduce", "mine.yaml", *chosen, *SMALL.split(), "tracking=off").err
    assert "Leaving out the experiment convergence" in said
    table = pd.read_csv("outputs/tables/mine-snr/results.csv")
    assert list(table["solver"]) == 2 * ["Tied", "luva, 16 layers", "fplinq"]
    assert set(table["benchmark"]) == {"luva, 16 layers"} and len(models()) == 4
    assert 'id="mine-snr"' in Path("outputs/report/index.html").read_text(encoding="utf-8")
