import casadi as ca
import numpy as np
import pytest

from batchopt.decomposition.curvature import shapes

X, Y = ca.SX.sym("x"), ca.SX.sym("y")


@pytest.mark.parametrize(
    ("expression", "convex", "concave"),
    [
        (ca.log(3 * ca.exp(X) / ca.exp(Y) ** 0.6), True, True),
        (ca.log(2 + ca.exp(X) * ca.sqrt(ca.exp(Y))), True, False),
        (ca.sqrt(Y) - (X - 2) ** 2, False, True),
        (1 / Y + ca.fabs(X), True, False),
        (X * Y, False, False),
        (X**3, False, False),
        (1 / X, False, False),
        (ca.sin(Y), False, False),
    ],
)
def test_known_shapes(expression, convex, concave):
    (shape,) = shapes(ca.vertcat(X, Y), expression, [-1.0, 1.0], [1.0, 9.0])
    assert (shape.convex, shape.concave) == (convex, concave)


def test_no_chord_contradicts_a_claim():
    generator = np.random.default_rng(0)
    unary = [ca.exp, ca.log, ca.sqrt, ca.fabs, lambda a: -a, lambda a: 1 / a, lambda a: a - 2, lambda a: 2**a]
    unary += [lambda a, p=p: a**p for p in (2, 3, -2, 0.6, 1.5, -0.5)]
    binary = [ca.plus, ca.minus, ca.times, ca.rdivide, ca.fmin, ca.fmax]

    def grow(depth):
        if depth == 0:
            return (X, Y, Y, ca.SX(1.5), ca.SX(-0.5))[generator.integers(5)]
        if generator.random() < 0.55:
            return unary[generator.integers(len(unary))](grow(depth - 1))
        return binary[generator.integers(len(binary))](grow(depth - 1), grow(generator.integers(depth)))

    expressions = ca.vertcat(*(grow(3) for _ in range(1500)))
    found = shapes(ca.vertcat(X, Y), expressions, [-1.0, 0.5], [1.0, 2.0])
    function = ca.Function("f", [ca.vertcat(X, Y)], [expressions]).map(100)
    ends = generator.uniform([[-1], [0.5]], [[1], [2]], (2, 2, 100))
    a, b, middle = (function(points).full() for points in (*ends, ends.mean(axis=0)))
    claims = 0
    for row, shape in enumerate(found):
        for sign in [1] * shape.convex + [-1] * shape.concave:
            claims += 1
            sag = sign * ((a[row] + b[row]) / 2 - middle[row])
            assert (sag >= -1e-9 * (1 + np.abs(middle[row]))).all(), expressions[row]
    assert claims > 500
