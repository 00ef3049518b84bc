"""Any balances, enclosed by a tube around a computed path.

The path y is affine in the settings and quadratic on each time step; how it was computed does not matter.
The true state is y + e, and e' = d + J e, where d is the path's defect and J a mean of the Jacobian between
y and y + e. While |e| is within a trial radius, J can be enclosed, and |e| stays under the solution of a
linear differential inequality. If that is strictly inside the radius throughout, e can never have left it.
"""

from functools import partial

import casadi as ca
import numpy as np

from batchopt.certify.affine import OPERATIONS, Affine, Number
from batchopt.decomposition.graph import ExpressionGraph
from batchopt.process.integrate.ode import Ode

_PROBE = 0.7  # how far towards each face of the box the path's sensitivities are measured
_TRIALS = 5
_ROOM = 1.5  # a trial radius over the error that the last trial gave
_TINY = 1e-13
_CELLS = 16384  # steps × boxes at a time, to stay in the cache


class Tube:
    """The enclosure of any ODE: a computed path, and a bound on how far the true one strays from it."""

    def __init__(self, ode: Ode, volume: ca.SX) -> None:
        self._ode = ode
        symbols = ca.vertcat(ode.state, ode.parameters)
        self.graph, self.volume = ExpressionGraph(symbols, ode.slope), ExpressionGraph(symbols, volume)
        self.jacobian = ExpressionGraph(symbols, ca.vec(_jacobian(self.graph, symbols, ode.state).T))
        self._paths: dict[int, ca.Function] = {}
        self.work = len(self.graph) + len(self.jacobian)

    def end(self, start: Affine, parameters: list[Number], duration: Affine, steps: int) -> list[Affine]:
        """The end state, the greatest volume, and each state's range on the way.

        All are unbounded for a box whose tube does not close.
        """
        given = Affine.stack([*map(duration.like, parameters), duration])
        width = max(_CELLS // steps, 1)
        spans = [slice(i, i + width) for i in range(0, len(duration.lo), width)]
        parts = [self._enclose(start[:, span], given[:, span], steps) for span in spans]
        return [Affine.join(same) for same in zip(*parts, strict=True)]

    def _enclose(self, start: Affine, given: Affine, steps: int) -> list[Affine]:
        nodes, lengths = self._path(start, given, steps)
        offset = (start - nodes[:, 0]).size
        # The forms gain an axis, the time within a step. From here on, half a step is the unit of time.
        nodes, given = (
            _with_axes(nodes, len(nodes.partials) + 1),
            _with_axes(given, len(given.partials) + 1),
        )
        time = Affine(np.zeros((1, 1, 1)), np.eye(len(nodes.partials))[-1][:, None, None, None], 0.0)
        first, middle, last = nodes[:, :-1:2], nodes[:, 1::2], nodes[:, 2::2]
        rise, curvature = (last - first) * 0.5, (last + first) * 0.5 - middle
        path, speed = middle + time * rise + OPERATIONS["sq"](time) * curvature, rise + 2 * time * curvature
        parameters, scale = given[:-1, None], given[-1, None] * (lengths / 2)
        rates = _run(self.graph, path, parameters)
        defect = np.array([(rate * scale - speed[i]).size for i, rate in enumerate(rates)])
        within, final = self._errors(path, parameters, scale, defect, offset)

        volumes, at_ends = (
            states[0].like(_run(self.volume, states.widened(within), parameters)[0])
            for states in (path, last)
        )
        fullest = at_ends[at_ends.centre.argmax(0), np.arange(lengths.shape[1])]
        excess = np.maximum((volumes - fullest[None]).hi.max(0), 0.0)
        end = nodes[:, -1].widened(final)
        passed = end.between((path.lo - 1.01 * within).min(1), (path.hi + 1.01 * within).max(1))
        forms = end, fullest + fullest.between(0.0, excess), passed
        return [_with_axes(form, len(start.partials)) for form in forms]

    def _errors(
        self, path: Affine, parameters: Affine, scale: Affine, defect: np.ndarray, offset: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on |e| during each step and at the end; infinite where no trial radius held."""
        size = len(offset)
        path, parameters, scale = (_with_axes(form, 0) for form in (path, parameters, scale))
        within, final = np.full(defect.shape, np.inf), np.full(offset.shape, np.inf)
        radius, trying = np.zeros(defect.shape), np.arange(offset.shape[1])
        for _ in range(_TRIALS):
            here = slice(None), slice(None), trying
            tube, pace = path[here].widened(radius), scale[:, trying]
            entries = [entry * pace for entry in _run(self.jacobian, tube, parameters[here])]
            growth = np.zeros((size, size, *pace.lo.shape))
            for place, entry in enumerate(entries):
                if isinstance(entry, Affine):
                    growth[divmod(place, size)] = entry.size if place % (size + 1) else entry.hi
            errors, ending = _compare(growth, defect[here], offset[:, trying])
            held = (errors < radius).all((0, 1))
            within[:, :, trying[held]], final[:, trying[held]] = errors[:, :, held], ending[:, held]
            again = ~held & np.isfinite(errors).all((0, 1))
            radius, trying = _ROOM * errors[:, :, again] + _TINY, trying[again]
            if not len(trying):
                break
        return within, final

    def _path(self, start: Affine, given: Affine, steps: int) -> tuple[Affine, np.ndarray]:
        """The state at the ends and middles of the steps, and their lengths as shares of the duration."""
        settings, size, boxes = start.partials.shape
        centre = np.concatenate([start.centre, given.centre])
        reach = _PROBE * np.concatenate([start.partials, given.partials], axis=1)
        points = np.concatenate([centre[None], centre + reach, centre - reach])
        found = self._function(steps)(np.hstack(list(points)), np.tile(centre, len(points)))
        paths = np.nan_to_num(found[0].full(), nan=0.0, posinf=0.0, neginf=0.0)
        paths = paths.reshape(size, len(points), boxes, -1).transpose(1, 0, 3, 2)
        lengths = np.nan_to_num(found[1].full()[:, :boxes], nan=1.0, posinf=1.0).clip(1e-30)
        partials = (paths[1 : 1 + settings] - paths[1 + settings :]) / (2 * _PROBE)
        return Affine(paths[0], partials, 0.0), lengths / lengths.sum(0)

    def _function(self, steps: int) -> ca.Function:
        """(point, centre of its box) -> (path, lengths), each point a start, parameters and a duration."""
        if steps not in self._paths:
            ode = self._ode
            cuts = np.cumsum([0, ode.state.numel(), ode.parameters.numel(), 1]).tolist()
            point, centre = ca.MX.sym("point", cuts[-1]), ca.MX.sym("centre", cuts[-1])
            start, parameters, duration = ca.vertsplit(point, cuts)
            shares = ca.diff(self._grid(steps)(*ca.vertsplit(centre, cuts)))
            halves = ca.vec(ca.repmat(shares.T, 2, 1)) * duration / 2
            given = ode.step.sx_in()
            step = ca.Function("step", given, [ode.step(*given)[0]])
            path = ca.horzcat(start, step.mapaccum(2 * steps)(start, parameters, halves.T))
            self._paths[steps] = ca.Function("path", [point, centre], [path, shares])
        return self._paths[steps]

    def _grid(self, steps: int) -> ca.Function:
        """Shares of the duration, evenly spaced in the logarithm of the time past the first transient."""
        ode, span = self._ode, ca.SX.sym("span")
        stiffness = ca.sqrt(1 + ca.sumsqr(span * ca.diag(ca.jacobian(ode.slope, ode.state))))
        times = ca.expm1(ca.log1p(2 * stiffness) * np.linspace(0, 1, steps + 1)) / (2 * stiffness)
        return ca.Function("grid", [ode.state, ode.parameters, span], [times])


def _run(graph: ExpressionGraph, states: Affine, parameters: Affine) -> list[Number]:
    return graph.run([form[i] for form in (states, parameters) for i in range(len(form.lo))], OPERATIONS)


def _jacobian(graph: ExpressionGraph, symbols: ca.SX, state: ca.SX) -> ca.SX:
    """In a form that encloses well at a kink, which CasADi's derivatives of min, max and x|x| do not."""
    frozen: list[ca.SX] = []
    meanings: list[ca.SX] = []

    def same(name: str, *values: ca.SX) -> ca.SX:
        return (ca.SX.unary if len(values) == 1 else ca.SX.binary)(getattr(ca, f"OP_{name.upper()}"), *values)

    def multiply(*factors: ca.SX) -> ca.SX:
        for x, size in (factors, factors[::-1]):
            if size.op() == ca.OP_FABS and ca.is_equal(size.dep(0), x):
                frozen.extend(ca.vertsplit(ca.SX.sym("frozen", 2)))
                meanings.extend([size, x * size])
                return 2 * frozen[-2] * x - frozen[-1]
        return factors[0] * factors[1]

    operations = {name: partial(same, name) for name in graph.operations} | {
        "const": ca.SX,
        "mul": multiply,
        "fmax": lambda x, y: (x + y + ca.fabs(x - y)) / 2,
        "fmin": lambda x, y: (x + y - ca.fabs(x - y)) / 2,
    }
    jacobian = ca.jacobian(ca.vertcat(*graph.run(ca.vertsplit(symbols), operations)), state)
    for symbol, meaning in zip(frozen[::-1], meanings[::-1], strict=True):
        jacobian = ca.substitute(jacobian, symbol, meaning)
    return jacobian


def _with_axes(form: Affine, count: int) -> Affine:
    """With more axes, on which it does not lean, or with its last ones counted as error."""
    more = np.zeros((max(count - len(form.partials), 0), *form.lo.shape))
    error = form.error + np.abs(form.partials[count:]).sum(0)
    return Affine(form.centre, np.concatenate([form.partials[:count], more]), error, form.lo, form.hi)


def _compare(growth: np.ndarray, defect: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on |e| during each step and at the end, where |e|' <= growth · |e| + defect."""
    size = len(error)
    own = 2 * growth[np.arange(size), np.arange(size)]  # a step is two units of time long
    kept, gained = np.exp(own), 2 * np.where(own == 0, 1.0, np.expm1(own) / own)
    others = np.where(np.eye(size)[:, :, None, None], 0.0, growth) * gained[:, None]
    added, during = gained * defect, np.empty(defect.shape)
    for step in range(defect.shape[1]):
        alone, coupling = kept[:, step] * error + added[:, step], others[:, :, step]
        reached = np.maximum(error, alone)
        for _ in range(12):  # until a ceiling on the other states' errors is seen to hold
            ceiling = 1.1 * reached + 1e-300
            end = (alone + (coupling * ceiling).sum(1)) * (1 + 1e-12)
            reached = np.maximum(error, end)
            if not ((reached >= ceiling) & (reached < 1e100)).any():
                break
        failed = ~(reached < ceiling).all(0)
        during[:, step], error = np.where(failed, np.inf, reached), np.where(failed, np.inf, end)
    return during, error
