import gc
import json
import os
import subprocess
import sys

import pytest
from hypothesis import settings

from d2d_unfold.cli.main import main

os.environ["WANDB_MODE"] = "offline"
os.environ["WANDB_ERROR_REPORTING"] = "false"
os.environ["MPLBACKEND"] = "Agg"

# With torch and Numba loaded, garbage collection would take a tenth of the tests' time.
gc.set_threshold(100_000, 50, 50)

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Order the tests so that two workers seldom compile the same kernel, and end together.

    The reproduction compiles most kernels. Meanwhile the other worker runs tests that need few,
    and then the long ones.
    """
    few_kernels = ["files", "channels", "compiled", "test_storing.py", "test_fit.py"]
    first = ["test_reproduce.py", *few_kernels, "sweeps"]

    def place(item):
        names = item.path.relative_to(item.config.rootpath).parts
        return next((n for n, name in enumerate(first) if name in names), len(first))

    items.sort(key=place)
    gc.freeze()  # all libraries are imported by now, and hold no garbage


def pytest_sessionfinish():
    gc.freeze()  # a worker would spend seconds on collecting, only to exit


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs d2d-unfold in an empty folder, and returns what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("PYTHONPATH", "")
    monkeypatch.setenv("WANDB_DATA_DIR", str(tmp_path / "staging"))

    def command(*arguments, status=0):
        found = main(arguments)
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return command


@pytest.fixture(scope="session")
def wandb_runs():
    """Reads offline runs back: for each, its records by type."""
    from wandb.util import get_core_path

    def wandb_runs(output_dir):
        runs = []
        for log in sorted(output_dir.glob("wandb/offline-run-*/*.wandb")):
            # What `wandb leet inspect` runs, without a second of Python start-up for each run.
            inspect = [get_core_path(), "leet", "inspect", "--no-observability", "--json"]
            inspect += ["--run-file", str(log), str(output_dir / "wandb")]
            lines = subprocess.run(inspect, capture_output=True, text=True, check=True).stdout
            runs.append({})
            for record in map(json.loads, lines.splitlines()):
                runs[-1].setdefault(record["type"], []).append(record)
        return runs

    return wandb_runs
