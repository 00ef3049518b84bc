"""TWO-REA of Kocis and Grossmann (1989), with its reactors as equations and as black boxes."""

import math

from batchopt.decomposition import Model, solve

# Fixed cost, cost of volume, greatest yield, rate constant.
REACTORS = {"1": (7.5, 7.0, 0.9, 0.5), "2": (5.5, 6.0, 0.8, 0.4)}


def build(black_boxes: bool = False) -> Model:
    model = Model()
    feed = model.continuous("x", 0, 40)
    cost, fed, made, chosen = 5 * feed, 0, 0, 0
    for tag, (fixed, per_volume, greatest, rate) in REACTORS.items():
        reactor = model.unit(f"y{tag}")
        x = reactor.continuous(f"x{tag}", 0, 20, inlet=feed)
        v, z = reactor.continuous(f"v{tag}", 0, 10), reactor.continuous(f"z{tag}", 0, 20)

        def outlet(x, v, greatest=greatest, rate=rate):
            return greatest * (1 - math.e ** (-rate * v)) * x

        if black_boxes:
            reactor.black_box(outlet, inputs=[x, v], outputs=[z])
        else:
            reactor.constrain(z == outlet(x, v))
        cost += fixed * reactor.exists + per_volume * v
        fed, made, chosen = fed + x, made + z, chosen + reactor.exists
    model.constrain(fed == feed, made == 10, chosen == 1)
    model.minimise(cost)
    return model


if __name__ == "__main__":
    for black_boxes in (False, True):
        solution = solve(build(black_boxes), method="hybrid-2", start={"y2": 1})
        title = f"Black boxes, {solution.simulations} simulations" if black_boxes else "Equations"
        print(f"\n{title}: {solution.objective:.4f}, {solution.status}")
        print(f"Reactor 1, suboptimised while absent: {solution.suboptimised['y1']:.4f}")
        print(solution.table.round(4).to_string())
