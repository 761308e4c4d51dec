"""Pasted code gives the matrix that its language would, or an error that quotes the line."""

import numpy as np
import pytest
from file_samples import BATCH, CHANNELS, ONE

from d2d_unfold import InputError, InputWarning

G = np.array([[9.5, 0.25, 0.5], [0.75, 8.5, 1.25], [1.5, 0.125, 7.5]])
WIDE = np.eye(12) + np.arange(144).reshape(12, 12) / 1e4
ROWS = ["9.5 0.25 0.5", "0.75 8.5 1.25", "1.5 0.125 7.5"]
SHOWN = "\n".join(f"    {row}" for row in ROWS)
MATLAB, PYTHON = f"[{'; '.join(ROWS)}]", f"np.array({G.tolist()})"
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
    "a power of ten": (f"G = 10^-3*{MATLAB};", G / 1e3),
    "arithmetic": ("a = 2;\nG = [10 - 1, sqrt(a^2); -(-3) 2^3];", [[9, 2], [3, 8]]),
    "columns side by side": ("G = [[9;2] [1;8]];", [[9, 1], [2, 8]]),
    "ones and eye": ("G = 0.1 * ones(2) + 5 * eye(2)", [[5.1, 0.1], [0.1, 5.1]]),
    "db2pow": ("G = db2pow([20 0; 10 30]);", [[100, 1], [10, 1000]]),
    "a unit in a comment": ("G = [20 0; 10 30]; % in dB", [[100, 1], [10, 1000]]),
    "from decibels": ("G_dB = [20 0; 10 30];\nH = 10.^(G_dB/10);", [[100, 1], [10, 1000]]),
    "from amplitudes": ("h = np.array([[9, 1], [2, 8]])\ngains = h**2", [[81, 1], [4, 64]]),
    "a call in a cell": ("G = np.array([[np.sqrt(100), 1], [2, 8]])", [[10, 1], [2, 8]]),
    "a script that uses it": (f"Mine:\nG = {MATLAB};\ndisp(G)\n[p, n] = wmmse(G, 1);", G),
    "in a function": (f"def main():\n    G = {PYTHON}\n    print(G)\nmain()", G),
    "with its echo": (f">> G = {MATLAB}\n\nG =\n\n{SHOWN}\n", G),
    "a live script": (f"G = 3×3\n10³ ×\n{SHOWN}", 1e3 * G),
    "tensorflow": (f"tf.Tensor(\n{G}, shape=(3, 3), dtype=float32)", G),
    "R": ("G <- matrix(c(\n9, 2,\n1, 8\n), nrow = 2)", [[9, 1], [2, 8]]),
    "R by row": ("G <- matrix(c(9, 1, 2, 8), 2, byrow = TRUE)", [[9, 1], [2, 8]]),
    "C": ("const double G[2][2] = {\n  {9, 1},\n  {2, 8},\n};", [[9, 1], [2, 8]]),
    "Julia": (f"julia> G\n3×3 Matrix{{Float64}}:\n{SHOWN}", G),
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
    ("text", "noise"),
    [
        (f"G = {MATLAB};\nnoise = 10^(-1);", 0.1),
        (f"G = {MATLAB};\nnoise = 0.5*ones(3,1);", [0.5] * 3),
        (f"G = {MATLAB};\n%{{\n%{{\n%}}\nnoise = 50;\n%}}", None),
        (f"G = {MATLAB};\ndisp('; noise = 50')", None),
        (f"G = {PYTHON}\n'''\nnoise = 50\n'''", None),
        (f"G = {PYTHON}\nnoise = [2] * 3\np = solve(G, noise=noise)", [2] * 3),
        (f"G = {PYTHON}\nnoise = 2\nrates = np.sort(solve(G, noise))", 2),
    ],
)
def test_noise_in_a_script(load, text, noise):
    found = load(text, noise=None, max_power=None).noise
    assert found is None if noise is None else found.tolist() == pytest.approx(noise)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (repr(np.eye(40)), "shortened"),
        ("G = [9 1; 2 8]^2;", r"Line 1 .*8\]\^2.*save\("),
        ("G = [9 1; 2 8];\nG(1,2) = 5;", r"Line 2 \('G\(1,2\) = 5'\) may change G"),
        ("G = [9 1; 2 8];\nG = G';", "Line 2 .* a second time"),
        ("G = [9 1; 2];", "2 numbers in row 1, but 1 in row 2"),
        ("G = [9 - 1; 2 - 8];", r"G \(2 x 1\) is not a square"),
        ("[[9 1]\n [2 8]", "not closed"),
        ("G = 5 * rand(2);", "Line 1"),
        ("G = [9; 2;; 1; 8]", "Line 1"),
        ("G = [[9,2] [1,8]]", "Line 1"),
        ("G = reshape([\n9, 2,\n1, 8\n], 2, 2)", "Line 1"),
        (f"G = 3×3\n103 ×\n{SHOWN}", "Line"),
        (f"G = 4×4\n{SHOWN}", "not whole"),
        (f"G = {MATLAB}\n* 0.1", "Line 2"),
        (f"G = f({MATLAB});\nD = {MATLAB};", "Line 1"),
        (f"A = {MATLAB};\nB = f(A);", "Line 2 .* add --variable A"),
        (f"G = {MATLAB};\nif a, noise = 50; end", "a branch.*--noise"),
        (f"G = {PYTHON}\ndef f():\n    noise = 50", "a function.*--noise"),
        (f"G = {PYTHON}\nG /= 10", "Line 2 .*np.savez"),
        (f"G = {PYTHON}\nrow = G[0]\nrow[1] = 5", "Line 3"),
        (f"G = {PYTHON}\nnp.fill_diagonal(G, 1)", "Line 2"),
        (f"G = {PYTHON}\np = np.put(G, 0, 5)", "Line 2 .* may change G"),
        (f"G = {PYTHON}\nr = np.square(G, out=G)", "Line 2 .* may change G"),
        (f"G = {PYTHON}\nres = G.mul_(2)", "Line 2 .* may change G"),
        (f"G = {PYTHON}\nres = G.sort()", "Line 2 .* may change G"),
        (f"G = {MATLAB}\nres = rmul!(G, 2)", "Line 2 .* may change G"),
        (f"G = np.matrix({G.tolist()})**2", "Line 1"),
        (f"G = np.array({G.tolist()}, dtype=int)", "Line 1"),
        ("G <- rbind(c(9, 1), c(2, 8))\ndiag(G) <- 5", "Line 2 .*write.csv"),
        ("G = np.ones((10**6, 10**6))", "Line 1"),
    ],
)
def test_code_that_is_not_understood_is_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text, noise=None)


def test_the_flags_that_an_error_names_settle_it(load):
    network = load(f"A = {MATLAB};\nB = f(A);\nnoise = g(1);", variable="A")
    np.testing.assert_array_equal(network.gains, G)
    np.testing.assert_array_equal(load(f"A = {PYTHON}\nout = f(A)", variable="A").gains, G)
    with pytest.raises(InputError, match="may change A"):
        load(f"A = {MATLAB};\nA(1) = 2;", variable="A")


def test_code_is_never_run(load, tmp_path):
    with pytest.raises(InputError, match="Line 1"):
        load(f"G = np.array([[9, 1], [2, open({str(tmp_path / 'ran')!r}, 'w').write('')]])")
    assert not (tmp_path / "ran").exists()


def test_a_display_that_lost_digits_is_warned_of(load):
    with pytest.warns(InputWarning, match="format long"):
        load("G =\n 1.0e-06 *\n 0.9000 0.0000\n 0.0001 0.8000\n")
