"""A result is reused only if the code and the data behind it are the same."""

import os
import shutil
from pathlib import Path

import grimp
import numpy as np
import pandas as pd
import pytest

from d2d_unfold.sweeps import own_code, store

QUICK = [
    "profile=smoke",
    "tracking=off",
    "hydra/launcher=basic",
    "evaluation.best_known_networks=0",
]
CHANNEL = """
import numpy as np
{header}
def links(count, rng):
    {body}
    return np.full((count, 1, 1), float(GAIN))
"""


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def gains(command, *arguments):
    """The gain that each job saw, from its rate; and what the command said."""
    said = command("evaluate", "solver=full-power", *QUICK, *arguments).err
    rates = pd.read_csv("outputs/tables/evaluate/results.csv")["rate"]
    return [round(2**rate - 1) for rate in rates], said


@pytest.fixture
def own(command):
    def own(header="from lab.values import GAIN", body="pass"):
        write("lab/values.py", "GAIN = 3")
        write("lab/inner.py", "from .values import GAIN")
        write("lab/__init__.py", "")
        write("channel.py", CHANNEL.format(header=header, body=body))
        return lambda *more: gains(command, "dataset._target_=channel.links", *more)

    return own


@pytest.mark.parametrize(
    ("header", "body"),
    [
        ("from lab.inner import GAIN", "pass"),
        ("", "from lab import inner; GAIN = inner.GAIN"),
        ("import importlib", "GAIN = importlib.import_module('lab.' + 'values').GAIN"),
        ("import sys; sys.path.append('lab')", "from values import GAIN"),
        ("import runpy", "GAIN = runpy.run_path('lab/values.py')['GAIN']"),
    ],
)
def test_an_edit_to_any_file_that_the_code_loads_is_noticed(own, header, body):
    run = own(header, body)
    assert run()[0] == [3]
    before = Path("lab/values.py").stat()
    write("lab/values.py", "GAIN = 7")
    os.utime("lab/values.py", ns=(before.st_atime_ns, before.st_mtime_ns))  # which fools a .pyc
    assert run()[0] == [7]
    if "importlib" in header:
        write("unrelated.py", "")
        assert "reused" in run()[1]


def test_an_edit_during_a_sweep_changes_only_the_next_one(own):
    edit = "open('lab/values.py', 'w').write('GAIN = 7'); from lab.values import GAIN"
    run = own("", edit)
    found, said = run("seed=0,1")
    assert found == [3, 3] and "values.py has changed" in said
    assert run("seed=0,1")[0] == [7, 7]


def test_force_runs_again_what_no_key_can_see(own):
    run = own("", "GAIN = open('gain').read()")
    write("gain", "3")
    assert "reused" not in run()[1]
    write("gain", "7")
    found, said = run()
    assert found == [3] and "reused" in said and "--force" in said
    assert run("--force")[0] == [7] == run()[0]


def test_data_is_known_by_its_content(command):
    np.save("a.npy", np.full((4, 1, 1), 3))
    shutil.copy("a.npy", "b.npy")
    assert gains(command, "dataset=file", "dataset.path=a.npy")[0] == [3]
    for name in ("./a.npy", "b.npy"):
        assert "reused" in gains(command, "dataset=file", f"dataset.path={name}")[1]
    np.save("a.npy", np.full((4, 1, 1), 7))
    assert gains(command, "dataset=file", "dataset.path=a.npy")[0] == [7]


@pytest.mark.parametrize(
    "section",
    [
        {"init_from": "data/x"},
        {"dataset": {"noise": "data/x:sigma"}},
        {"dataset": {"_target_": "own.read", "files": ["data/x"]}},
        {"dataset": {"_target_": "own.read", "folder": "data"}},
    ],
)
def test_every_file_that_a_config_names_is_in_its_key(command, section):
    keys = set()
    for text in ("old", "newer"):
        write("data/x", text)
        keys.add(store.model_folder("outputs", {"training": {}} | section))
    assert len(keys) == 2


@pytest.mark.parametrize(
    ("patterns", "studies"),
    [(store._TRAINING_CODE, ["training"]), (store._STUDY_CODE, ["evaluation", "fairness"])],
)
def test_every_module_that_a_study_imports_is_in_its_key(patterns, studies):
    graph = grimp.build_graph("d2d_unfold", cache_dir=None)
    hashed = {
        ".".join(path.relative_to(own_code.PACKAGE.parent).with_suffix("").parts)
        for pattern in patterns
        for path in own_code.PACKAGE.glob(pattern)
    }
    for study in (f"d2d_unfold.studies.{name}" for name in studies):
        needed = {study, *graph.find_upstream_modules(study)}
        assert "d2d_unfold.constraints" in needed
        assert needed <= {name.removesuffix(".__init__") for name in hashed}


def test_a_package_that_pip_put_beside_ones_own_code_is_not_ones_own(command):
    for name in ("mine.py", "library/core.py"):
        write(name, "")
    write("library-1.0.dist-info/RECORD", "library/core.py,,\n")
    write("mine.egg-info/SOURCES.txt", "mine.py\n")  # as an editable install leaves it
    assert own_code.is_own("mine.py") and not own_code.is_own("library/core.py")


def test_data_that_changes_under_a_job_is_not_stored(command):
    np.save("a.npy", np.full((4, 1, 1), 3))
    write(
        "vandal.py",
        "import numpy as np\ndef rule(gains, weights):\n"
        "    np.save('a.npy', np.full((4, 1, 1), 7))\n    return np.ones(weights.shape)\n",
    )
    own = "solver._target_=vandal.rule", "dataset=file", "dataset.path=a.npy"
    assert "a.npy has changed" in command("evaluate", *own, *QUICK, status=2).err
    assert not list(Path().glob("outputs/jobs/*/config.yaml"))


def test_an_attempt_is_resumed_unless_it_is_forced(command):
    folder, ids = Path("job"), []
    for force in (False, False, True):
        store.use(store.Snapshot(force=force))
        with store.attempt(folder) as attempt:
            ids.append((attempt, (folder / "last.ckpt").exists()))
            (folder / "last.ckpt").touch()
    store.use(None)
    assert [resumes for _, resumes in ids] == [False, True, False]
    assert ids[0][0] == ids[1][0] != ids[2][0]


def test_a_model_is_trained_again_after_an_edit_or_its_deletion_and_not_otherwise(command):
    write("layers.py", "SCALE = 1.0")
    write(
        "inner.py",
        "import torch\nimport layers\nclass Rule(torch.nn.Module):\n"
        "    def __init__(self):\n        super().__init__()\n"
        "        self.level = torch.nn.Parameter(torch.zeros(()))\n"
        "    def forward(self, gains, weights):\n"
        "        return layers.SCALE * self.level.sigmoid().expand(weights.shape)\n",
    )
    write("zoo.py", "from inner import Rule")

    def train(*more):
        said = command("train", "model._target_=zoo.Rule", "dataset.links=2", *QUICK, *more).err
        return pd.read_csv("outputs/tables/train/results.csv")["rate"][0], "reused" in said

    rate, _ = train()
    assert train() == (rate, True) and train("evaluation.networks=2")[1]
    shutil.rmtree("outputs/models")
    assert train() == (rate, False)
    write("layers.py", "SCALE = 1e-9")
    assert train()[0] < rate / 100
