import math

import pytest
from pytest import approx

from batchopt.decomposition import read_nl, solve
from batchopt.errors import InputError
from tests.decomposition.sites import Sites

# Maximise log(x) - d - 0.3 y + 2 with d = (n - 2.4)^2 + 0.1 x, 1 <= x - n <= 3 and x <= 4 + 9 y.
SMALL = """g3 1 1 0 # a comment
3 2 1 1 0
0 1
0 0
0 2 0
0 0 0 1
1 0 0 0 1
4 3
0 0
0 0 0 0 1
V3 1 0
0 0.1
o5
o0
v1
n-2.4
n2
C0
n0
C1
n0
O0 1
o54
3
o43
v0
o16
v3
n2
x1
0 2
r
0 1 3
1 4
b
2 0.5
0 0 10
0 0 1
k2
2
3
J0 2
0 1
1 -1
J1 2
0 1
2 -9
G0 3
0 0
1 0
2 -0.3
"""


def read(folder, text):
    (folder / "model.nl").write_bytes(text.encode())
    return read_nl(folder / "model.nl")


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_small_model_with_its_names(tmp_path, ending):
    (tmp_path / "model.col").write_text("x\nn\ny\n")
    solution = solve(read(tmp_path, SMALL.replace("\n", ending)))
    assert (solution.status, solution.objective) == ("optimal", approx(math.log(4) - 0.16 - 0.4 + 2))
    assert solution.values == approx({"x": 4, "n": 2, "y": 0})


def test_a_large_model_goes_to_the_sparse_solver(tmp_path):
    sites = Sites(4, 14)
    solution = solve(read(tmp_path, sites.text()))
    assert (solution.status, solution.objective) == ("optimal", approx(sites.optimum()))
    assert len(solution.values) == 120


def test_a_file_cut_short_anywhere_is_refused(tmp_path):
    for length in range(len(SMALL)):
        with pytest.raises(InputError):
            read(tmp_path, SMALL[:length])


def test_no_lost_line_passes(tmp_path):
    lines = SMALL.splitlines(keepends=True)
    for k in (k for k, line in enumerate(lines) if line not in ("o43\n", "o16\n")):  # these leave a model
        with pytest.raises(InputError):
            read(tmp_path, "".join(lines[:k] + lines[k + 1 :]))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("g3", "b3", "binary form"),
        ("g3", "var x", "not an .nl file"),
        ("3 2 1 1 0", "3000000000 2 1 1 0", "line 2: the limit is 50,000"),
        ("3 2 1 1 0", "3 2 2 1 0", "2 objectives"),
        ("1 0 0 0 1", "9 0 0 0 1", "do not fit together"),
        ("o43", "o13", "line 25: floor is not supported"),
        ("n-2.4", "n-2,4", "line 16: expected a number, but found '-2,4'"),
        ("n-2.4", "nnan", "expected a number"),
        ("v1", "v3", "used before it is defined"),
        ("2 -9", "7 -9", "variable 7 does not exist"),
        ("C1", "C0", "segment C0 is given twice"),
        ("1 4\n", "5 1 2\n", "complementarity"),
        ("0 0 10", "0 10 0", "no value lies between"),
        ("x1\n", "S0 1 sosno\n", "special ordered sets"),
    ],
)
def test_damage_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, SMALL.replace(old, new))


def test_names_of_another_model_are_refused(tmp_path):
    (tmp_path / "model.col").write_text("x\nn\n")
    with pytest.raises(InputError, match="3 variables once each"):
        read(tmp_path, SMALL)
