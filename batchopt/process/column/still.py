"""The contents of a still, as cuts are taken from it one after another."""

from dataclasses import dataclass, field

import casadi as ca

from batchopt.case.tasks.column import ColumnTask
from batchopt.case.tasks.column_cuts import Cut, Until
from batchopt.case.tasks.column_feed import arriving, equilibrium_of
from batchopt.case.thermodynamics import ATMOSPHERE, lightness
from batchopt.process.chemistry import TINY
from batchopt.process.column.cut_function import CutFunction
from batchopt.process.column.ending import Ending
from batchopt.process.column.stage_model import ColumnForm
from batchopt.process.procedure import Step
from batchopt.process.summary import Limit, Scalar, Vector
from batchopt.process.task_run import Context
from batchopt.process.thermodynamics import PhaseEquilibrium

# A cut that is asked to leave less than this share of the charge to boil takes it all.
_DRY = 1e-12
# A cut's reflux ratios, its pressure, and the value that ends it.
Operation = tuple[list[Scalar], Scalar, Scalar]


@dataclass
class Taken:
    """A cut. The temperatures are empty where the model has none."""

    moles: Vector
    vapour: Scalar = 0.0
    still_temperatures: list[Scalar] = field(default_factory=list)  # at the start and end of each reflux
    top_temperatures: list[Scalar] = field(default_factory=list)  # at each end
    limits: list[Limit] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)  # for the batch sheet; the last one takes the cut


class SharpStill:
    """A still with perfect splits: each cut is all that is left down to its `through`."""

    def __init__(self, task: ColumnTask, charge: Vector, context: Context) -> None:
        self.task, self.left, self.context = task, charge, context
        self.path: list[dict[str, Vector]] = []

    @property
    def in_pot(self) -> Vector:
        return self.left

    def take(self, cut: Cut, refluxes: list[Scalar], pressure: Scalar, end: Scalar) -> Taken:
        chemistry, stated = self.context.chemistry, cut.pressure or self.task.pressure
        present = arriving(chemistry.components, self.task, self.context.upstream)
        model = equilibrium_of(chemistry, self.task, present)
        middle = (stated.min + stated.max) / 2 if stated else ATMOSPHERE
        order = {name: lightness(data, model, middle) for name, data in chemistry.components.items()}
        edge = max(order[cut.through or ""], TINY)
        moles = self.left * chemistry.select([name for name in order if order[name] >= edge])
        self.left = self.left - moles
        return Taken(moles, (refluxes[0] + 1) * ca.sum1(moles))


class FiniteStill:
    """A still whose cuts are integrated. `left` counts the liquid on the trays too."""

    def __init__(self, task: ColumnTask, charge: Vector, context: Context) -> None:
        self.task, self.charge, self.left, self.context = task, charge, charge, context
        if context.integrator.traces:
            raise NotImplementedError("a finite column")
        chemistry = context.chemistry
        components = arriving(chemistry.components, task, context.upstream)
        self.mixture = PhaseEquilibrium(
            chemistry, equilibrium_of(chemistry, task, components), list(components)
        )
        self.path: list[dict[str, Vector]] = []
        self._charged = ca.fmax(ca.sum1(charge), TINY)
        self._pick = ca.sparsify(ca.horzcat(*(chemistry.select([name]) for name in self.mixture.volatile)).T)
        self._heavy = 1 - chemistry.select(self.mixture.volatile)
        self._solutes = self._heavy - chemistry.solids
        self._vapour: Scalar = 0.0

    @property
    def in_pot(self) -> Vector:
        """What is left, less the hold-up. That is taken to be like the rest of what can boil."""
        if not self.task.holdup:
            return self.left
        boiling = (1 - self._heavy) * self.left
        return self.left - boiling * ca.fmin(self.task.holdup * self._charged / (ca.sum1(boiling) + TINY), 1)

    def take(self, cut: Cut, refluxes: list[Scalar], pressure: Scalar, end: Scalar) -> Taken:
        """`end` is the value of the setting that ends the cut."""
        taken, reflux = Taken(0 * self.charge), ca.vertcat(*refluxes)
        if cut.until:
            reached = self._run(cut, reflux, pressure, *self._mark(cut.until, end), taken)
            label = f"margin to a dry still when the {cut.until.label} ends cut {cut.name}"
            taken.limits.append(Limit(label, (reached,), 0.0, upper=False))
            return taken
        shares = 1 / (reflux + 1)
        whole = ca.DM.ones(len(self.context.chemistry.names))
        level = ca.sum1(self.left) / self._charged
        wanted = end * ca.sum1(shares) / len(refluxes) if cut.boiled else level - (1 - end)
        if cut.distilled and cut is not self.task.cuts[0]:
            taken.limits.append(Limit(f"share of the charge in cut {cut.name}", (wanted,), 0.0, upper=False))
        dry = ca.dot(self._heavy, self.charge) / self._charged + self.task.holdup
        levels, level = level - wanted * ca.cumsum(shares) / ca.sum1(shares), level - wanted
        # Aimed at what can boil, so that the last of it is told apart beside much that cannot.
        marks = ca.fmax(levels - ca.dot(self._heavy, self.charge) / self._charged, 1e-12)
        ending = self._ratio(0 * whole, whole - self._heavy, 1 / marks, self._charged)
        self._run(cut, reflux, pressure, *ending, taken)
        if self.context.integrator.plots and cut is self.task.cuts[-1]:
            # A run stops just short of dryness. Its dregs must not pass for a product.
            dregs = (level - dry < _DRY) * (1 - self._heavy) * self.left
            taken.moles, self.left = taken.moles + dregs, self.left - dregs
        label = f"share of the charge left to boil after cut {cut.name}"
        taken.limits.append(Limit(label, (level - dry - 0.02 * self.task.holdup,), 0.0, upper=False))
        return taken

    def _mark(self, until: Until, mark: Scalar) -> tuple[Ending, list[Scalar]]:
        chemistry, quantity, unit = self.context.chemistry, until.quantity, until.unit
        if until.thermal:
            return Ending("still" if quantity == "still_temperature" else "top"), [-1000 / mark, 0.0, 0.0]
        chosen = chemistry.select(until.component or chemistry.names)
        basis = chemistry.per_mole("kg" if "mass" in quantity else unit.removesuffix("/L") or "mol")
        part, rising = chosen * basis, until.key == "rises_to"
        if quantity == "recovery":
            return self._ratio(0 * part, part, 1 / (1 - mark), ca.dot(part, self.charge))
        if quantity == "still_amount":
            return self._ratio(0 * part, part, 1 / mark, 1.0)
        # A fraction is watched as odds, which stay well scaled near 0 and near 1.
        litres = (1 - chemistry.solids) * chemistry.per_mole("L")
        rest, ratio = (litres, mark) if unit else (basis - part, mark / (1 - mark))
        sides = (part, rest, ratio) if rising else (rest, part, 1 / ratio)
        return self._ratio(*sides, distillate=quantity.startswith("distillate"))

    def _ratio(
        self, above: Vector, below: Vector, ratio: Scalar, extra: Scalar = 0.0, distillate: bool = False
    ) -> tuple[Ending, list[Scalar]]:
        """The ending at which (above·n + extra)/(below·n) rises to `ratio`, and its three inputs."""
        weights = [tuple(ca.densify(ca.mtimes(self._pick, side)).nonzeros()) for side in (above, below)]
        if distillate:
            return Ending("distillate", *weights), [ca.log(ratio), 0.0, 0.0]
        stays = self._heavy * self.charge
        constants = [(ca.dot(above, stays) + extra) / self._charged, ca.dot(below, stays) / self._charged]
        return Ending("contents", *weights), [ca.log(ratio), *constants]

    def _run(
        self, cut: Cut, reflux: Vector, pressure: Scalar, ending: Ending, marks: list[Scalar], taken: Taken
    ) -> Scalar:
        """Boil at each reflux in turn, and fill in `taken`. The result is negative if the still ran dry."""
        task, count, level = self.task, len(self.mixture.volatile), self.context.integrator.level
        form = ColumnForm(task.stages or 1, float(task.holdup), cut.keys)
        runs = CutFunction(self.mixture, form, ending, reflux.numel())
        block, size = (
            runs.accurate(f"cut {cut.name} of task {task.name}") if level is None else runs.fast(level)
        )
        start, inert = ca.mtimes(self._pick, self.left), ca.dot(self._solutes, self.charge) / self._charged
        inputs = ca.vertcat(start / self._charged, inert, pressure, *marks[1:], reflux, marks[0])
        result = self.context.integrator.call(block, inputs, size)
        logs, vapour, reached, coldness, path = ca.vertsplit(
            result, [0, count, count + 1, count + 2, runs.size_out, result.numel()]
        )
        if self.context.integrator.plots:
            self._trace(ca.reshape(path, -1, 2 * count + 4))
        self.left = self._heavy * self.charge + ca.mtimes(self._pick.T, start * ca.exp(logs))
        taken.moles, taken.vapour = ca.mtimes(self._pick.T, -start * ca.expm1(logs)), vapour * self._charged
        self._vapour += taken.vapour
        if self.mixture.thermal:
            kelvin = ca.vertsplit(1 / coldness)
            taken.still_temperatures = [value for i, value in enumerate(kelvin) if i % 3 < 2]
            taken.top_temperatures = kelvin[2::3]
        return reached

    def _trace(self, table: Vector) -> None:
        names, count = self.mixture.volatile, len(self.mixture.volatile)
        moles = table[:, :count] * self._charged
        columns = {
            "distilled [mol]": ca.sum1(self.charge - self.left) + ca.sum2(moles[0, :]) - ca.sum2(moles),
            "vapour [mol]": self._vapour + table[:, -2] * self._charged,
            "reflux ratio": table[:, -1],
        }
        columns |= {f"{name} [mol]": moles[:, i] for i, name in enumerate(names)}
        columns |= {f"{name} in distillate [mol/mol]": table[:, count + i] for i, name in enumerate(names)}
        if self.mixture.thermal:
            columns |= {"still temperature [K]": 1 / table[:, -4], "top temperature [K]": 1 / table[:, -3]}
        self.path.append(columns)
