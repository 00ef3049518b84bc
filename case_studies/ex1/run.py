"""EX1 of Diwekar, Grossmann and Rubin (1992), by each decomposition method."""

from batchopt.decomposition import METHODS, Model, solve


def build() -> Model:
    model = Model()
    y1, y2, y3 = (model.binary(name) for name in ("y1", "y2", "y3"))
    x1, x2 = model.continuous("x1", 0, 4), model.continuous("x2", 0, 4)
    x11, x12, x13 = model.continuous("x11"), model.continuous("x12"), model.continuous("x13", 0)
    model.minimise(y1 + 1.5 * y2 + 0.5 * y3 + x11 + x12)
    model.constrain(x11 == x1**2, x12 == x2**2, x13 == x2 - (x1 - 2) ** 2)
    model.constrain(x1 >= 2 * y1, x1 >= 1 - y1, x2 >= y2, x1 - x2 <= 4 * (1 - y2))
    model.constrain(x1 + x2 >= 3 * y3, y1 + y2 + y3 >= 1)
    return model


if __name__ == "__main__":
    for method in METHODS:
        solution = solve(build(), method=method)
        print(f"\n{method}: {solution.objective:.4f}, {solution.status}")
        print(solution.table.round(4).to_string())
