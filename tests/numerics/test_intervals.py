import random

import mpmath
import pytest

from batchopt.numerics import intervals as iv
from batchopt.numerics.intervals import Interval, OutsideDomain, PartlyOutside

FUNCTIONS = {
    "exp": (iv.exp, mpmath.exp),
    "log": (iv.log, mpmath.log),
    "log10": (iv.log10, mpmath.log10),
    "sqrt": (iv.sqrt, mpmath.sqrt),
    "power": (lambda x: iv.power(x, 0.6), lambda x: x ** mpmath.mpf(0.6)),
    "inverse square": (lambda x: iv.power(x, -2), lambda x: x**-2),
    "exponent": (lambda x: iv.power(10.0, x), lambda x: 10**x),
    "ratio": (lambda x: iv.divide(x - 3.0, x * x + 0.1), lambda x: (x - 3) / (x * x + mpmath.mpf(0.1))),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_results_enclose_a_200_bit_reference(name):
    ours, exact = FUNCTIONS[name]
    draw = random.Random(1)
    with mpmath.workprec(200):
        for _ in range(100):
            low = draw.uniform(0.01, 30)
            high = low + draw.choice([0.0, draw.random()])
            result = ours(Interval(low, high))
            for x in (low, high, draw.uniform(low, high)):
                assert result.lo <= exact(mpmath.mpf(x)) <= result.hi
                assert ours(x) == pytest.approx(float(exact(mpmath.mpf(x))))


def test_the_form_of_an_expression_sets_its_width():
    x = Interval(1, 2)
    assert iv.power(x, 2) - x - 3 == Interval(-4, 0)
    assert iv.power(x - 0.5, 2) - 3.25 == Interval(-3, -1)


PARTIAL = [iv.log, iv.log10, iv.sqrt, lambda x: iv.power(x, 0.5), lambda x: iv.at_least(x, 0.0, "negative")]


@pytest.mark.parametrize("function", PARTIAL)
def test_a_domain_is_never_clipped_in_silence(function):
    with pytest.raises(PartlyOutside):
        function(Interval(-1, 2))
    with iv.clipping() as reasons:
        function(Interval(1, 2))
        assert not reasons
        assert function(2.0) in function(Interval(-1, 2))
        assert len(reasons) == 1
        for outside in (Interval(-2, -1), -1.0, float("nan")):
            with pytest.raises(OutsideDomain):
                function(outside)


def test_division_by_a_range_with_zero_is_partial():
    with pytest.raises(PartlyOutside):
        iv.divide(1.0, Interval(0, 1))
    with pytest.raises(OutsideDomain):
        iv.power(0.0, -1)


def test_hulls_and_extremes():
    assert iv.hull(3.0, Interval(1, 2)) == Interval(1, 3)
    assert iv.intersect(Interval(1, 2), Interval(3, 4)) is None
    assert iv.maximum(Interval(-1, 2), 0.0) == Interval(0, 2)
    assert iv.minimum(Interval(-1, 2), 0.0) == Interval(-1, 0)
    assert iv.bisect(Interval(0, 2)) == (Interval(0, 1), Interval(1, 2))
