import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from d2d_unfold import InputError, InputWarning, read_networks
from d2d_unfold.files.layouts.quantities import given_quantity


def values_of(name, given):
    return given_quantity(name, given).values


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-100dBm", 1e-13),
        ("−100 DBM", 1e-13),
        ("-10dBW", 0.1),
        ("100mW", 0.1),
        ("0.1W", 0.1),
        ("5 µW", 5e-6),
        ("1e-10", 1e-10),
        ("1/4, 2", [0.25, 2]),
        ("[1 2 3]", [1, 2, 3]),
        ("10,20dBm", [0.01, 0.1]),
        ("20dBm,1W", [0.1, 1]),
        (["20dBm", "1W"], [0.1, 1]),
        ([1, 2], [1, 2]),
    ],
)
def test_units_and_lists(text, expected):
    np.testing.assert_allclose(values_of("noise", text), expected)


@given(st.floats(-200, 100))
def test_dbm_and_milliwatts_agree(power_dbm):
    in_dbm = values_of("max_power", f"{power_dbm}dBm")
    np.testing.assert_allclose(in_dbm, values_of("max_power", f"{10 ** (power_dbm / 10)}mW"))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("noise", "-101", "--noise -101dBm"),
        ("noise", "0", "above 0"),
        ("noise", "1/0", "finite"),
        ("noise", "1mW,2", "every value"),
        ("noise", "3 volts", "neither numbers nor a file"),
        ("noise", "1,,2", "neither numbers nor a file"),
        ("weights", "1mW", "no unit"),
        ("weights", "-1", "at least 0"),
    ],
)
def test_bad_values_name_the_fix(name, text, message):
    with pytest.raises(InputError, match=message):
        values_of(name, text)


@pytest.mark.parametrize(
    "text",
    [
        "0.01\n0.1\n",
        "0.01,0.1",
        "0,01;0,1",
        "Limit (dBm)\n10\n20\n",
        ",0\n0,0.01\n1,0.1\n",
        "link,weight,max_power_mw\nb,1,100\na,2,10\n",
        "b,a\n0.1,0.01\n",
    ],
)
@pytest.mark.filterwarnings("ignore::d2d_unfold.InputWarning")
def test_values_in_a_table_reach_their_links(tmp_path, text):
    (tmp_path / "gains.csv").write_text(",a,b\na,900,1\nb,2,800\n")
    (tmp_path / "limits.csv").write_text(text)
    network = read_networks(tmp_path / "gains.csv", max_power=tmp_path / "limits.csv")
    np.testing.assert_allclose(network.max_power, [0.01, 0.1])


@pytest.fixture
def weights_from(tmp_path):
    def weights_from(text, links="abc", encoding="utf-8", **options):
        rows = zip(links or "   ", ("900\t1\t2", "2\t800\t3", "4\t5\t700"), strict=True)
        lines = ["\t" + "\t".join(links)] * bool(links) + ["\t".join(row).strip() for row in rows]
        (tmp_path / "gains.txt").write_text("\n".join(lines), encoding)
        (tmp_path / "weights.txt").write_text(f"link\tweight\n{text}", encoding)
        files = {"path": tmp_path / "gains.txt", "weights": tmp_path / "weights.txt"}
        return read_networks(**files, encoding=encoding, **options).weights.tolist()

    return weights_from


@pytest.mark.parametrize(
    ("text", "lacking"),
    [("c\t3\nb\t2\nq\t1", "a"), ("a\t1\nb\t2\nb\t3", "c"), ("a\t2", "b"), ("b\t2", "a")],
)
def test_values_that_name_only_some_links_are_not_taken_by_position(weights_from, text, lacking):
    with pytest.raises(InputError, match=f"no value for {lacking}"):
        weights_from(text)


@pytest.mark.parametrize(("labels", "links"), [("abq", "abc"), ("pqr", "abc"), ("123", "012")])
def test_labels_that_contradict_no_link_leave_the_order(weights_from, labels, links):
    text = "\n".join(f"{label}\t{weight}" for weight, label in enumerate(labels, 5))
    assert weights_from(text, links) == [5, 6, 7]


def test_shuffled_numbers_for_links_without_labels_are_warned_of(weights_from):
    with pytest.warns(InputWarning, match="in its own order"):
        assert weights_from("3\t7\n2\t6\n1\t5", links="") == [7, 6, 5]


def test_decimal_and_encoding_settle_a_file_of_values_only_where_it_is_ambiguous(weights_from):
    assert weights_from("a\t1,500\nb\t2,250\nc\t1,000", decimal="comma") == [1.5, 2.25, 1]
    assert weights_from("a\t1.5\nb\t2.25\nc\t1", decimal="comma") == [1.5, 2.25, 1]
    assert weights_from("ř\t3\nł\t2\nő\t1", "őłř", "cp1250") == [1, 2, 3]


def test_a_variable_is_chosen_after_a_colon(tmp_path):
    np.savez(tmp_path / "run.npz", alpha=[1, 2], beta=[3, 4])
    assert values_of("weights", f"{tmp_path}/run.npz:beta").tolist() == [3, 4]
    with pytest.raises(InputError, match="VARIABLE"):
        values_of("weights", tmp_path / "run.npz")


def test_a_column_headed_by_its_unit_alone_has_that_unit(tmp_path):
    (tmp_path / "gains.csv").write_text("900,1\n2,800\n")
    (tmp_path / "demand.csv").write_text("link,Mbps\n1,2\n2,4\n")
    network = read_networks(
        tmp_path / "gains.csv", min_rate=f"{tmp_path}/demand.csv:Mbps", bandwidth_hz=4e6
    )
    assert network.limits["min_rate"].tolist() == [0.5, 1]
