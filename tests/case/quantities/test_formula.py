import math

import pytest

from batchopt.case.quantities.formula import Formula


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 + batch_volume / 1000", 2.5),
        ("10 - 4 - 3", 3),
        ("24 / 4 / 2", 3),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2 ** -1", 0.5),
        ("3 × (1 − 2)²", 3),
        ("max(1, 7, 3) - min(4, 2)", 5),
        ("ln(exp(2)) + log10(1e3) + sqrt(abs(-16))", 9),
        ("charge.A * 2", 6),
    ],
)
def test_arithmetic(text, value):
    assert Formula(text)({"batch_volume": 500.0, "charge.A": 3.0}) == pytest.approx(value)


@pytest.mark.parametrize("text", ["1/0", "sqrt(-1)", "9^9^9^9", "max(1, ln(0))"])
def test_outside_its_domain_a_formula_is_nan(text):
    assert math.isnan(Formula(text)({}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "cannot stand in a formula"),
        ("eval(1)", "not a function"),
        ("x.__class__(1)", "not a function"),
        ("[x for x in y]", "cannot stand"),
        ("lambda: 1", "cannot stand"),
        ("1 if x else 2", "operator missing"),
        ("sqr(2)", "did you mean 'sqrt'"),
        ("min(1)", "two or more"),
        ("(1 + 2", "is missing"),
        ("", "ends where"),
        ("1+" * 1001 + "1", "limit is 2000"),
        ("(" * 51 + "1" + ")" * 51, "more than 50 deep"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ValueError, match=message):
        Formula(text)


def test_a_dotted_name_is_one_name_and_not_an_attribute():
    formula = Formula("x.__class__")
    assert formula.names == {"x.__class__"}
    with pytest.raises(KeyError):
        formula({"x": 1.0})


def test_the_longest_sum_does_not_exhaust_the_stack():
    assert Formula("1+" * 999 + "1")({}) == 1000
