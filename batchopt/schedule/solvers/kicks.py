"""Random changes to a product's batches, which lead out of the optima of changes to one train at a time."""

import math
from collections.abc import Sequence
from random import Random

from batchopt.schedule.batching import TrainBatches, TrainBatching, cuts_of
from batchopt.schedule.plan import Batches, Route


def kicked(trains: Sequence[TrainBatching], batches: Batches, random: Random) -> Batches | None:
    """One train changes its count, units or sizes, and those beside it may follow. None if nothing fits."""
    leader, found = random.randrange(len(trains)), list(batches)
    if not (changed := _changed(trains[leader], batches[leader], random)):
        return None
    found[leader], more = changed, len(changed) - len(batches[leader])
    for step in (-1, 1):
        index = leader + step
        while 0 <= index < len(trains) and random.random() < 0.55:
            if not (follower := _following(trains[index], found[index], found[index - step], more, random)):
                break
            found[index], index = follower, index + step
    return tuple(found)


def _changed(train: TrainBatching, batches: TrainBatches, random: Random) -> TrainBatches | None:
    routes, weights = [batch.route for batch in batches], [batch.amount for batch in batches]
    options, draw = list(train.windows), random.random()
    if draw < 0.2:
        routes = _routes(train, routes, len(routes) + random.choice((-2, -1, -1, 0, 1, 1, 2)), random)
        power = random.choice((1, 1, 0.5, 0))  # as full as each other, or as large
        weights = [train.windows[route][1] ** power for route in routes]
    elif draw < 0.3 and len(routes) > 1:
        place = random.choice((0, len(routes) - 1, random.randrange(len(routes))))
        del routes[place], weights[place]
    elif draw < 0.4:
        place = random.choice((0, len(routes), random.randrange(len(routes))))
        routes.insert(place, route := random.choice(options))
        weights.insert(place, random.uniform(*train.windows[route]))
    elif draw < 0.65 and len(options) > 1:
        one, other = random.randrange(len(routes)), random.randrange(len(routes))
        if random.random() < 0.5:
            routes[one] = random.choice(options)
            weights[one] *= train.windows[routes[one]][1] / train.windows[batches[one].route][1]
        else:
            routes.insert(other, routes.pop(one))
            weights.insert(other, weights.pop(one))
    if draw > 0.65 or len(options) == 1 or random.random() < 0.3:
        weights = _reshaped(routes, weights, random)
    # Fewer batches may hold the demand only on larger units.
    while routes and sum(train.windows[route][1] for route in routes) < train.demand:
        largest = max(options, key=lambda route: train.windows[route][1])
        smaller = [n for n, route in enumerate(routes) if train.windows[route][1] < train.windows[largest][1]]
        if not smaller:
            break
        routes[place := random.choice(smaller)] = largest
        weights[place] = train.windows[largest][1]
    return train.weighted(routes, weights)


def _routes(train: TrainBatching, routes: list[Route], count: int, random: Random) -> list[Route]:
    """The routes of so many batches, from any place in the dispatcher's, plain turns, or the present ones."""
    count, shift, draw = min(max(count, 1), train.most), random.choice((0, 0, 1, 2)), random.random()
    turns = train.routes(count + shift, random.choice(train.orders)) if draw < 0.5 else routes
    if draw > 0.8:  # the dispatcher plans for full batches, which mislead where times grow with size
        turns = train.in_turn() or routes
    return [turns[(place + shift) % len(turns)] for place in range(count)]


def _reshaped(routes: Sequence[Route], weights: Sequence[float], random: Random) -> list[float]:
    """Sizes with one end, one batch, one route's batches or a whole side made larger or smaller."""
    last, change = len(routes) - 1, random.gauss(0, 10 ** random.uniform(-1.7, 0.2))
    place = random.randint(0, last)
    shape = random.choice(
        (
            lambda n: n == 0,
            lambda n: n == last,
            lambda n: n == place,
            lambda n: n <= place,
            lambda n: routes[n] == routes[place],
            lambda n: n / max(last, 1),
        )
    )
    return [weight * math.exp(change * shape(n)) for n, weight in enumerate(weights)]


def _following(
    train: TrainBatching, batches: TrainBatches, side: TrainBatches, more: int, random: Random
) -> TrainBatches | None:
    """Batches in step with those of the train at their side, which has gained `more`."""
    routes, draw = [batch.route for batch in batches], random.random()
    count = random.choice((len(side), len(routes), len(routes) + more))
    routes = routes if count == len(routes) else _routes(train, routes, count, random)
    if len(routes) == len(side) and draw < 0.6:
        return train.weighted(routes, [batch.amount for batch in side])
    return train.following(routes, cuts_of(side), draw < 0.75) if draw < 0.9 else train.even(routes)
