"""How time and memory grow with a case, up to ten times its usual size.

Each is `optimise` in a fresh process, with a time limit of 60 s. The cases are seeded variations of
series-441 and temperature-profile, from `tests/benchmarks/growing.py`. Times are the processor's, without
imports.
"""

from collections.abc import Iterator

from tests.benchmarks import growing
from tests.benchmarks.measure import apart, judged, show

LIMIT = 60
GROWN = (
    ("{} units", (9, 30, 90), lambda units: growing.chain(1, units)),
    (
        "{} stages, with three units a stage",
        (2, 6, 20),
        lambda stages: growing.chain(stages // 2, 3 * stages),
    ),
    ("{} products in a shared horizon", (1, 3, 10), growing.portfolio),
    ("{} components in a chain of reactions", (5, 15, 50), growing.components),
    ("{} steps in a profile", (20, 60, 200), growing.profile),
    ("{} times the demand, costed on its schedule", (1, 10, 100), growing.campaign),
)


def run() -> Iterator[tuple[str, str, str]]:
    for label, sizes, make in GROWN:
        runs = []
        for size in sizes:
            found = apart("ours.solve", make(size), time_limit=LIMIT, patience=2 * LIMIT)
            runs.append(found)
            told = [str(found)]
            if found.answer:
                cost = found.answer["cost"]
                told.append(
                    f"{cost:,.7g} USD" if cost and cost < 1e6 else f"{cost:,.0f} USD" if cost else "no design"
                )
                told += ["stopped"] * found.answer["stopped"]
            yield label.format(size), ", ".join(told), ""
        if sizes[-1] == 10 * sizes[0] and all(run.answer for run in runs):
            ratio = runs[-1].seconds / runs[0].seconds
            target = judged("at most 30 ×, in 1 GB", ratio <= 30 and runs[-1].memory < 1000)
            yield label.format(f"From {sizes[0]} to {sizes[-1]}"), f"{ratio:.0f} × the time", target


if __name__ == "__main__":
    show(run())
