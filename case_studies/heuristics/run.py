"""Each structure method's distance from the proved optimum, against its time, on seeded random plants."""

import random
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import batchopt

METHODS = ("exact", "pr", "lb", "pr-ls", "lb-ls", "pr-ls-rs", "lb-ls-rs", "ilp")
# Unit types, stages of each type, units of each type.
SIZES = ((2, 2, 4), (3, 3, 6), (3, 3, 8))
ILP_PLANTS = 1  # it takes seconds where the others take milliseconds


def random_plant(seed: int, types: int, stages: int, units: int) -> batchopt.Case:
    """As in equations 5-21 and 5-22: rate = stage factor × size, and rent grows as size^0.6."""
    rng = random.Random(seed)
    vessels, tasks = [], []
    for kind in "ABCDEFGH"[:types]:
        for number in range(1, units + 1):
            volume = rng.uniform(400, 4000)
            rent = 5 + rng.uniform(0.3, 0.6) * volume**0.6
            vessels.append(
                {
                    "name": f"{kind}-{number}",
                    "type": kind,
                    "volume": f"{volume:.0f} L",
                    "rental": f"{rent:.1f} USD/h",
                }
            )
        for number in range(1, stages + 1):
            sizes = {"time": f"{rng.uniform(3, 10):.1f} h", "size_factor": f"{rng.uniform(2, 4):.1f} L/kg"}
            tasks.append({"name": f"{kind.lower()}{number}", "model": "fixed", "unit_type": kind, **sizes})
    product = {"name": "P", "demand": "10000 kg", "tasks": tasks}
    return batchopt.Case(costing="steady", units=vessels, products=[product])


def compare(size: tuple[int, int, int], plants: int) -> pd.DataFrame:
    """A row for each plant and method. `excess` is the cost above the optimum, in per cent."""
    rows = []
    for seed in range(plants):
        case = random_plant(seed, *size)
        for method in METHODS if seed < ILP_PLANTS else METHODS[:-1]:
            result = batchopt.optimise(case, structure_method=method, seed=seed, runners_up=0)
            if method == "exact":
                assert result.status == "optimal"
                optimum = result.cost.total
            excess = round(100 * (result.cost.total / optimum - 1), 6) + 0.0
            rows.append(("{} × {} × {}".format(*size), seed, method, excess, 1000 * result.seconds))
    return pd.DataFrame(rows, columns=["size", "seed", "method", "excess", "ms"])


def plot(means: pd.DataFrame) -> plt.Figure:
    sizes = means.index.unique("size")
    figure, (axes,) = plt.subplots(
        1, len(sizes), figsize=(12, 4.4), sharex=True, sharey=True, layout="constrained", squeeze=False
    )
    for ax, size in zip(axes, sizes, strict=True):
        for method, marker in zip(METHODS, "*vvooss" + "D", strict=True):
            colour = {"pr": "#d55e00", "lb": "#0072b2"}.get(method[:2], "black")
            row = means.loc[size, method]
            ax.plot(row.ms, row.excess, marker, color=colour, label=method, ms=13 if marker == "*" else 7)
        ax.set(title=f"{size} (types × stages × units)", xscale="log", xlabel="Median time, ms")
        ax.set_yscale("symlog", linthresh=1)
        ax.set_yticks([0, 1, 3, 10, 30, 100, 300], labels=["0", "1", "3", "10", "30", "100", "300"])
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("Mean cost above the proved optimum, %")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    return figure


if __name__ == "__main__":
    plants = int(sys.argv[1]) if len(sys.argv) > 1 else 10
    runs = pd.concat(compare(size, plants) for size in SIZES)
    means = runs.groupby(["size", "method"], sort=False).agg(
        excess=("excess", "mean"),
        worst=("excess", "max"),
        found_optimum=("excess", lambda excess: (excess == 0).mean()),
        ms=("ms", "median"),
    )
    print(means.round(2).to_string())
    Path("out").mkdir(exist_ok=True)
    runs.to_csv("out/heuristics.csv", index=False)
    plot(means).savefig("out/heuristics.png", dpi=130)
