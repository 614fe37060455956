import pandas as pd
import pytest

import sbmlstoch as ss
from sbmlstoch.tables.matrix import read_matrix

VALUES = [[0.5, 0.25], [0.5, 0.75]]


def read(tmp_path, text):
    (tmp_path / "matrix.csv").write_text(text, encoding="utf-8")
    return read_matrix(tmp_path / "matrix.csv", square=True)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0.5,0.25\n0.5,0.75", ()),
        ("1/2 1/4\n1/2 3/4", ()),
        ("Weather\n\n50%;25%\n50%;75%", ()),
        ("A,B\n0.5,0.25\n0.5,0.75", ("A", "B")),
        ("A,0.5,0.25\nB,0.5,0.75", ("A", "B")),
        (",A,B\nA,0.5,0.25\nB,0.5,0.75", ("A", "B")),
        ('"A" "B"\n"A" 0.5 0.25\n"B" 0.5 0.75', ("A", "B")),
        ("b,a,state\n0.25,0.5,A\n0.75,0.5,B", ("A", "B")),
        ("to,from A,from B\nA,0.5,0.25\nB,0.5,0.75", ("A", "B")),
        (",A,B,size,note\nA,0.5,0.25,3,x\nB,0.5,0.75,4,\nTotal,1,1,7,", ("A", "B")),
        (",0,1\n0,0.5,0.25\n1,0.5,0.75", ("0", "1")),
        ("state,10,20\n10,0.5,0.25\n20,0.5,0.75", ("10", "20")),
        ("0,1\n0.5,0.25\n0.5,0.75", ("0", "1")),
        ("from A,from B\n0.5,0.25\n0.5,0.75", ("from A", "from B")),
        (",none,some\nnone,0.5,0.25\nsome,0.5,0.75", ("none", "some")),
    ],
)
def test_names_are_told_from_entries(text, names, tmp_path):
    matrix = read(tmp_path, text)
    assert matrix.values.tolist() == VALUES
    assert (matrix.row_names or matrix.column_names) == names


def test_a_first_row_that_counts_up_is_data_in_a_square_matrix(tmp_path):
    assert read(tmp_path, "0,1,2\n0.5,0,0\n0,0.5,0").values[0].tolist() == [0, 1, 2]


def test_a_file_that_starts_by_counting_up_is_flagged(tmp_path):
    (tmp_path / "counts.csv").write_text("1,2,3\n7,8,9")
    with pytest.warns(ss.ModelWarning, match="taken as a header"):
        assert read_matrix(tmp_path / "counts.csv").values.tolist() == [[7, 8, 9]]


def test_a_frame_is_aligned_by_its_labels():
    frame = pd.DataFrame(VALUES, index=["A", "B"], columns=["A", "B"])
    assert read_matrix(frame[["B", "A"]], square=True).values.tolist() == VALUES
    assert read_matrix(pd.DataFrame(VALUES), square=True).values.tolist() == VALUES
    numbered = pd.DataFrame(VALUES, index=[1, 2], columns=[1, 2])
    assert read_matrix(numbered[[2, 1]], square=True).values.tolist() == VALUES


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0.5,\n0.5,0.75", "row 1, column 2: the value is missing"),
        (",0.25\n0.5,0.75", "row 1, column 1: the value is missing"),
        ("0.5,0.25\n0.5,x", "row 2, column 2: 'x' is not a number"),
        ("0.5,0.25,0\n0.5,0.75,0", "2 rows and 3 columns"),
        (",B,C\nA,0.5,0.25\nB,0.5,0.75", "'B' has another place"),
    ],
)
def test_faults_are_named(text, words, tmp_path):
    with pytest.raises(ss.Error, match=words):
        read(tmp_path, text)


def test_names_in_a_guessed_code_page_are_flagged(tmp_path):
    (tmp_path / "matrix.csv").write_bytes("Frühling;Herbst\n1;0\n0;1".encode("cp1252"))
    with pytest.warns(ss.ModelWarning, match="cp1252.*Frühling"):
        assert read_matrix(tmp_path / "matrix.csv").column_names == ("Frühling", "Herbst")
