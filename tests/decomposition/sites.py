"""A sparse convex MINLP of any size, written as an `.nl` file, and its optimum by listing."""

from itertools import product

import numpy as np

MOST_CREWS, RATE = 3, 4.0


class Sites:
    """Sites that share each period's demand. Each is open or shut, and has whole crews that limit its output.

    In each period a site has two variables: what it makes, and its fuel, which grows as the square of that.
    """

    def __init__(self, sites, periods, seed=0):
        random = np.random.default_rng(seed)
        self.demand = sites * random.uniform(1, 5, periods)
        self.fixed, self.wage = (
            periods * random.uniform(3, 12, sites),
            periods * random.uniform(0.5, 2, sites),
        )
        self.burn = random.uniform(0.1, 0.5, (periods, sites))

    def text(self):
        (periods, sites), n = self.burn.shape, self.burn.size
        make, fuel = np.arange(2 * n).reshape(2, periods, sites)
        is_open, crews = 2 * n + np.arange(2 * sites).reshape(2, sites)
        # Each row is its curved part, its linear terms and its bounds. Curved rows come first.
        rows = [
            (f"o2\nn{burn}\no5\nv{x}\nn2", {x: 0, f: -1}, "1 0")
            for burn, x, f in zip(self.burn.flat, make.flat, fuel.flat, strict=True)
        ]
        for made, demand in zip(make, self.demand, strict=True):
            rows.append(("n0", dict.fromkeys(made, 1), f"4 {demand}"))
            rows += [("n0", {x: 1, c: -RATE}, "1 0") for x, c in zip(made, crews, strict=True)]
        rows += [("n0", {y: -MOST_CREWS, c: 1}, "1 0") for y, c in zip(is_open, crews, strict=True)]
        costs = dict.fromkeys(fuel.flat, 1) | dict(
            zip([*is_open, *crews], [*self.fixed, *self.wage], strict=True)
        )
        entries = sum(len(row[1]) for row in rows)
        lines = [
            "g3 1 1 0", f"{2 * n + 2 * sites} {len(rows)} 1 0 {periods}", f"{n} 0", "0 0", f"{n} 0 0",
            "0 0 0 1", f"{sites} {sites} 0 0 0", f"{entries} {len(costs)}", "0 0", "0 0 0 0 0",
            *(f"C{k}\n{row[0]}" for k, row in enumerate(rows)), "O0 0\nn0", "r", *(row[2] for row in rows),
            "b", *["2 0"] * (2 * n), *["0 0 1"] * sites, *[f"0 0 {MOST_CREWS}"] * sites,
        ]  # fmt: skip
        for name, terms in [*((f"J{k}", row[1]) for k, row in enumerate(rows)), ("G0", costs)]:
            lines += [f"{name} {len(terms)}", *(f"{k} {value}" for k, value in sorted(terms.items()))]
        return "\n".join(lines) + "\n"

    def optimum(self):
        """For each choice of crews, the sites that are not at their limit run at one marginal cost."""
        crews = np.array(list(product(range(MOST_CREWS + 1), repeat=len(self.wage))))
        crews = crews[RATE * crews.sum(axis=1) >= self.demand.max()]
        low = np.zeros((len(crews), len(self.demand), 1))
        high = low + 100
        for _ in range(60):
            made = np.minimum((price := (low + high) / 2) / (2 * self.burn), RATE * crews[:, None])
            short = made.sum(axis=2, keepdims=True) < self.demand[:, None]
            low, high = np.where(short, price, low), np.where(short, high, price)
        return ((self.burn * made**2).sum(axis=(1, 2)) + crews @ self.wage + (crews > 0) @ self.fixed).min()
