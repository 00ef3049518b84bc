"""Kocis and Grossmann's (1989) choice of a flash, a column, both or neither, from each first flowsheet."""

from itertools import product

from batchopt.decomposition import Model, solve

# Fixed cost, cost of feed, and the shares of A and of B that go to product 1.
SEPARATORS = {"flash": (2, 1, 0.85, 0.20), "column": (50, 4, 0.975, 0.05)}


def build() -> Model:
    model = Model()
    f1, f2 = model.continuous("F1", 0, 25), model.continuous("F2", 0, 25)
    fraction = model.continuous("A in the mixed feed", 0.5, 0.55)
    model.constrain(fraction * (f1 + f2) == 0.55 * f1 + 0.5 * f2)
    to_1, to_2 = model.continuous("bypass to P1", 0, 50), model.continuous("bypass to P2", 0, 50)
    a1, b1, a2, b2 = fraction * to_1, (1 - fraction) * to_1, fraction * to_2, (1 - fraction) * to_2
    split, cost = to_1 + to_2, 10 * f1 + 8 * f2
    for name, (fixed, per_feed, top_a, top_b) in SEPARATORS.items():
        unit = model.unit(name)
        feed = unit.continuous(f"{name} feed", 2.5, 25, inlet=f1 + f2)
        a, b = fraction * feed, (1 - fraction) * feed
        a1, b1, a2, b2 = a1 + top_a * a, b1 + top_b * b, a2 + (1 - top_a) * a, b2 + (1 - top_b) * b
        split += feed
        cost += fixed * unit.exists + per_feed * feed
    model.constrain(split == f1 + f2, a1 >= 4 * b1, a1 + b1 <= 15, b2 >= 3 * a2, a2 + b2 <= 18)
    model.maximise(35 * a1 + 30 * b2 - cost)
    return model


if __name__ == "__main__":
    for column, flash in product((0, 1), repeat=2):
        solution = solve(build(), method="hybrid-2", start={"column": column, "flash": flash})
        print(f"\nFrom column = {column}, flash = {flash}: {solution.objective:.3f}, {solution.status}")
        print(solution.table.round(3).to_string())
