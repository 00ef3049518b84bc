"""The drawing of a flowsheet."""

from collections import defaultdict

from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch, Patch
from matplotlib.path import Path

from batchopt.report.charts import wrapped
from batchopt.report.fonts import fit_fonts
from batchopt.synthesis.canvas import sized
from batchopt.synthesis.flowsheet import Block, Flowsheet, figure
from batchopt.synthesis.layout import BLOCK_WIDTH, lay_out

_FILLS = {"feed": "#e8e8e8", "unit": "#d6e6f5", "product": "#d9efd5"}
_FORWARD, _RECYCLE = "#3d4852", "#c2410c"
_LINE, _BETWEEN = 0.165, 0.95  # inches: a line of text, and the room between two layers of blocks


def draw_flowsheet(sheet: Flowsheet, flow_unit: str, cost_unit: str, ax: Axes | None) -> Axes:
    """The axes' coordinates are inches on a figure of the drawing's own size."""
    places, routes = lay_out(sheet)
    texts = {block.name: _lines(block) for block in sheet.blocks}
    half = {name: (len(lines) * _LINE + 0.14) / 2 for name, lines in texts.items()}
    levels, tall, y = {}, {}, 0.0
    for layer in range(max(layer for _, layer in places.values()) + 1):
        tall[layer] = max((half[name] for name in half if places[name][1] == layer), default=_BETWEEN / 2)
        levels[layer], y = y - tall[layer], y - 2 * tall[layer]
    left = min(x for x, _ in places.values()) - BLOCK_WIDTH / 2 - 0.2
    width = max(x for x, _ in places.values()) + BLOCK_WIDTH / 2 + 0.2 - left
    left, width = left - max(5.0 - width, 0.0) / 2, max(width, 5.0)
    ax = sized(ax, width + 0.1, 1.0 - y)
    ax.set(xlim=(left, left + width), ylim=(y - 0.1, 0.1))
    ax.set_axis_off()
    ax.set_title(f"Cost {figure(sheet.cost.total)} {cost_unit}", fontsize=11, weight="bold", parse_math=False)

    def write(x: float, y: float, text: str, **style: object) -> None:
        ax.annotate(text, (x, y), ha="center", va="center", size=8.5, parse_math=False).update(style)

    for block in sheet.blocks:
        (x, layer), reach = places[block.name], half[block.name]
        corner, fill = (x - BLOCK_WIDTH / 2, levels[layer] - reach), _FILLS.get(block.kind, _FILLS["unit"])
        box = FancyBboxPatch(
            corner, BLOCK_WIDTH, 2 * reach, "round,pad=0,rounding_size=0.06", fc=fill, ec=_FORWARD
        )
        ax.add_patch(box)
        for k, line in enumerate(texts[block.name]):
            write(x, levels[layer] + reach - 0.07 - (k + 0.5) * _LINE, line, weight="normal" if k else "bold")

    # The pipes on each edge of a block are spread along it, in the order of where they come from.
    edges = defaultdict(list)
    for k, route in enumerate(routes):
        for end, beside in ((0, route[1]), (-1, route[-2])):
            edges[route[end], places[beside][1] < places[route[end]][1]].append((places[beside][0], k, end))
    ports = {}
    for (name, above), pipes in edges.items():
        (x, layer), sign = places[name], 1 if above else -1
        for n, (_, k, end) in enumerate(sorted(pipes), 1):
            along = x + BLOCK_WIDTH * (n / (len(pipes) + 1) - 0.5)
            ports[k, end] = [(along, levels[layer] + sign * d) for d in (half[str(name)], tall[layer] + 0.02)]

    colours = set()
    for k, (pipe, route) in enumerate(zip(sheet.pipes, routes, strict=True)):
        down = 1 if places[pipe.target][1] >= places[pipe.source][1] else -1
        colour = _FORWARD if places[pipe.target][1] > places[pipe.source][1] else _RECYCLE
        colours.add(colour)
        points = ports[k, 0]
        for x, layer in (places[place] for place in route[1:-1]):
            reach = down * (0.17 if layer % 2 else tall[layer])
            points += [(x, levels[layer] + reach), (x, levels[layer] - reach)]
        entry, approach = ports[k, -1]
        outside = entry[1] + (0.1 if approach[1] > entry[1] else -0.1)
        points += [(entry[0], max(approach[1], outside, key=lambda y: abs(y - entry[1]))), entry]
        ax.add_patch(
            FancyArrowPatch(path=Path(points), arrowstyle="-|>", mutation_scale=11, color=colour, lw=1.1)
        )
        x, layer = places[route[1]]
        label = f"{pipe.outlet:.18}\n{figure(sum(pipe.flows.values()))} {flow_unit}".strip()
        write(x, levels[layer], label, color=colour, size=8, bbox={"fc": "white", "ec": "none", "pad": 1.0})
    keys = [Patch(fc=fill, ec=_FORWARD, label=kind) for kind, fill in _FILLS.items()]
    keys += [Patch(color=_RECYCLE, label="recycle")] * (_RECYCLE in colours)
    ax.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False, fontsize=8.5)
    fit_fonts(ax)
    return ax


def _lines(block: Block) -> list[str]:
    values = [f"{key} {figure(value)}" for key, value in block.settings.items()]
    option = "" if block.kind == "product" else block.option
    lines = [block.name, option, *values, f"cost {figure(block.cost)}" if block.cost else ""]
    return [
        part for k, line in enumerate(lines) if line for part in wrapped(line, 33 if k else 28).split("\n")
    ]
