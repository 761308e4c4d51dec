"""HDF5, torch, pasted text and MATLAB structs: what they hold, and their limits."""

import io
import struct
import zipfile

import h5py
import numpy as np
import pytest
import scipy.sparse
from file_samples import BATCH, CHANNELS, DB, ONE, hdf5, mat

from d2d_unfold import InputError, InputWarning

G = np.array([[9.5, 0.25, 0.5], [0.75, 8.5, 1.25], [1.5, 0.125, 7.5]])
WIDE = np.eye(12) + np.arange(144).reshape(12, 12) / 1e4
ROWS = ["9.5 0.25 0.5", "0.75 8.5 1.25", "1.5 0.125 7.5"]
SHOWN = "\n".join(f"    {row}" for row in ROWS)
PASTED = {
    "one line": (f"G = [{'; '.join(ROWS)}];", G),
    "no name": (f"[{';'.join(ROWS).replace(' ', ', ')}]", G),
    "a script": (f"clear all\n% run 7\nK = size(G, 1);\nG = [ ...\n{SHOWN} % last\n];\n", G),
    "scaled and turned": (f"G = 1e-3 * [{'; '.join(ROWS)}]';", G.T / 1e3),
    "displayed": (f">> G\n\nG =\n\n   1.0e-07 *\n\n{SHOWN}\n\n>> ", G / 1e7),
    "displayed without a name": (f"   1.0e-07 *\r\n\r\n{SHOWN}\r\n", G / 1e7),
    "blocks": (
        "G =\n\n  Columns 1 through 2\n\n 9 1\n 2 8\n 1 1\n\n  Column 3\n\n 1\n 2\n 7\n",
        [[9, 1, 1], [2, 8, 2], [1, 1, 7]],
    ),
    "pages": (f"G(:,:,1) =\n\n{SHOWN}\n\nG(:,:,2) =\n\n{SHOWN}\n", [G, G]),
    "complex": ("H =\n\n 3.0 + 4.0i 0.0 - 1.0i\n 1.0 + 0.0i -2.0 + 0.0i\n", [[25, 1], [1, 4]]),
    "repr": (f"Out[3]: {G.astype(np.float32)!r}", G),
    "print": (str(WIDE), WIDE),
    "a batch": (repr(BATCH), BATCH),
    "a list of arrays": (repr(list(BATCH[:2])), BATCH[:2]),
    "complex repr": (repr(CHANNELS[0]), ONE),
    "scalars": (repr([list(row) for row in G]), G),
    "python": (f"import numpy as np\ngains = np.array({G.tolist()})\n", G),
    "torch": (
        f"tensor({G.tolist()}, device='cuda:0',\n  dtype=torch.float64, grad_fn=<MulBackward0>)",
        G,
    ),
}


@pytest.mark.parametrize("case", PASTED)
def test_pasted_arrays(load, case):
    text, gains = PASTED[case]
    np.testing.assert_allclose(load(text).gains, np.array(gains, float), rtol=1e-4, strict=True)


def test_a_script_gives_its_other_values_too(load):
    network = load(f"G = [{'; '.join(ROWS)}]; w = [1 2 3];\nnoise_dBm = -90;\nK = 3", noise=None)
    assert (network.weights.tolist(), network.sources["unused"]) == ([1, 2, 3], "K")
    assert network.noise == pytest.approx(1e-12, abs=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (repr(np.eye(40)), "shortened"),
        ("G = [9 1; 2 8].^2;", "formula"),
        ("G = [9 1; 2 8];\nG(1,2) = 5;", "formula|not a number"),
        ("G = [9 1; 2 8];\nG = G';", "set twice"),
        ("G = [9 1; 2];", "2 numbers in row 1, but 1 in row 2"),
        ("G = [9 - 1; 2 - 8];", "not a number"),
        ("[[9 1]\n [2 8]", "not closed"),
    ],
)
def test_pasted_text_that_is_not_the_whole_matrix_is_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_a_display_that_lost_digits_is_questioned(load):
    with pytest.warns(InputWarning, match="format long"):
        load("G =\n 1.0e-06 *\n 0.9000 0.0000\n 0.0001 0.8000\n")


def test_hdf5_groups_keep_their_own_values(load):
    def fill(file):
        file.update({"train/H": BATCH, "train/w": [1, 1, 1], "test/H": DB, "test/w": [1, 2, 3]})
        file["test/H"].attrs["units"], file.attrs["noise_dbm"] = "dB", -90
        file["labels"], file["test/up"] = ["a", "é", "c"], file["/"]
        file["outside"] = h5py.ExternalLink("other.h5", "/")

    with pytest.raises(InputError, match="--variable"):
        load(hdf5(fill))
    network = load(hdf5(fill), variable="/test/H", noise=None)
    np.testing.assert_allclose(network.gains, ONE)
    assert (network.weights.tolist(), network.labels) == ([1, 2, 3], ["a", "é", "c"])
    assert network.noise == pytest.approx(1e-12, abs=0)


def test_hdf5_of_complex_numbers_and_of_records(load):
    np.testing.assert_allclose(load(hdf5({"a/b/H": CHANNELS})).gains, BATCH)
    paths = np.rec.fromrecords([(j, i, g) for (i, j), g in np.ndenumerate(ONE)], names="tx,rx,gain")
    np.testing.assert_allclose(load(hdf5({"paths": paths})).gains, ONE)


@pytest.mark.parametrize(("size", "message"), [(10**6, "limit"), (20_000, "truncated")])
def test_a_hollow_hdf5_array_is_refused_before_it_is_loaded(load, size, message):
    with pytest.raises(InputError, match=message):
        load(hdf5(lambda file: file.create_dataset("G", (size, size), float, chunks=True)))


def test_torch_files(load, tmp_path):
    import torch

    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    def saved(contents):
        torch.save(contents, data := io.BytesIO())
        return data.getvalue()

    batch = torch.tensor(BATCH, requires_grad=True)
    for contents in (batch, list(batch), {"test": {"H": torch.tensor(CHANNELS).conj()}, "seed": 1}):
        np.testing.assert_allclose(load(saved(contents)).gains, BATCH)
    network = load(saved({"G": torch.tensor(G).bfloat16(), "weights": [1, 2, 3]}))
    assert (network.gains.tolist(), network.weights.tolist()) == (G.tolist(), [1, 2, 3])
    with zipfile.ZipFile(bomb := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a/data.pkl", bytes(10**6))
    for data, message in (
        (saved({"G": Trap()}), "never loaded"),
        (saved(torch.ones(1).expand(20_000, 20_000)), "truncated"),
        (saved(torch.ones(1).expand(10**6, 10**6)), "limit"),
        (saved(batch)[:-40], "damaged"),
        (bomb.getvalue(), "damaged"),
    ):
        with pytest.raises(InputError, match=message):
            load(data)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(("size", "message"), [(10**6, "limit"), (20_000, "truncated")])
def test_a_field_of_a_struct_is_held_to_the_size_limit(load, size, message):
    data = mat(do_compression=False, run={"inner": {"G": G}})
    claimed = data.replace(struct.pack("<4I", 5, 8, 3, 3), struct.pack("<4I", 5, 8, size, size))
    with pytest.raises(InputError, match=message):
        load(claimed)


def test_only_the_fields_that_are_used_are_loaded(load, monkeypatch):
    loads, loadmat = [], scipy.io.loadmat
    monkeypatch.setattr("scipy.io.loadmat", lambda f, **k: loads.append(f) or loadmat(f, **k))
    others = {f"s{number}": {"value": number} for number in range(200)}
    mask = scipy.sparse.csc_array((29_000, 29_000))
    network = load(mat(**others, run={"mask": mask, "cells": [{"a": 1}], "gains": G, "note": ""}))
    assert (network.gains.tolist(), len(loads)) == (G.tolist(), 1)
