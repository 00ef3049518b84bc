"""A recipe's flow diagram in plain text, for the terminal."""

from batchopt.case.product import Product
from batchopt.case.recipe_graph import HEEL, Connection

_ENDS = {"product": "the product", "sale": "sold", "waste": "waste", "credit": "recovered"}


def flow_text(product: Product) -> list[str]:
    """A line for each task. A stream that does not fill the next task runs in a lane of its own."""
    graph = product.graph
    rows = {name: 2 * place for place, name in enumerate(graph.tasks)}
    straight = [graph.onward[name] for place, name in enumerate(graph.tasks[:-1]) if graph.passes_on(place)]
    routed = [
        one for one in (*graph.links, *graph.recycles) if one not in straight and one.source != one.target
    ]
    routed.sort(key=lambda one: abs(rows[one.source] - rows[one.target]))
    width = max(map(len, graph.tasks)) + 1
    grid = [[" "] * (width + 3 * len(routed) + 2) for _ in range(2 * len(rows) - 1)]
    for name, row in rows.items():
        grid[row][: len(name)] = name
    for one in straight:
        grid[rows[one.source] + 1][1] = "v"
    for lane, one in enumerate(routed):
        column, ends = width + 3 * lane + 3, (rows[one.source], rows[one.target])
        for row in range(min(ends) + 1, max(ends)):
            grid[row][column] = "|"
        for name, row in zip((one.source, one.target), ends, strict=True):
            for place in range(len(name) + 1, column):
                grid[row][place] = "-" if grid[row][place] == " " else grid[row][place]
            grid[row][column] = "+"
        grid[ends[1]][column - 1] = "<"
    unsaid = [*straight, *(one for one in graph.connections if one.fate == "product" and product.stock_given)]
    notes = {
        rows[name]: "; ".join(
            _words(one) for one in graph.connections if one.source == name and one not in unsaid
        )
        for name in graph.tasks
    }
    for task in product.tasks:
        moves = [
            f"{verb} {', '.join(names)}"
            for verb, names in (("takes", task.takes), ("gives", task.gives))
            if names
        ]
        notes[rows[task.name]] = "; ".join(filter(None, [*moves, notes[rows[task.name]]]))
    return [f"{''.join(line)}{notes.get(row, '')}".rstrip() for row, line in enumerate(grid)]


def stream_name(one: Connection) -> str:
    """As in "rest" or "cut heads"."""
    return one.outlet.replace("cuts.", "cut ", 1)


def _words(one: Connection) -> str:
    if one.outlet == HEEL:
        return "a heel stays for the next batch"
    goal = f"to {one.target}" + ", dosed" * bool(one.dose) + ", in the next batch" * (one.fate == "recycle")
    return f"{stream_name(one)}: {_ENDS.get(one.fate, goal)}"
