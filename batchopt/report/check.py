"""The report of `check`: a case as it was understood."""

from dataclasses import dataclass

from batchopt.case.case import Case
from batchopt.case.reading.inventory import describe_tables
from batchopt.report.flow_text import flow_text
from batchopt.report.summary import aligned


@dataclass(frozen=True)
class Check:
    """A case as it was understood. `str()` gives the report."""

    case: Case
    structures: dict[str, int | None]  # by product; None where they are too many to count
    free: dict[str, tuple[str, ...]]  # the settings that the optimiser chooses

    def __str__(self) -> str:
        case = self.case
        lines = [f"{case.name or 'The case'}: no problems found"]
        for table in describe_tables(case):
            lines += ["", *aligned(table)]
        for product in case.products:
            chain = not (
                product.graph.branched or product.graph.recycles or product.stock_taken or product.stock_given
            )
            tasks = " " + " -> ".join(product.graph.tasks) if chain else ""
            demand = next(own.demand for own in case.stated_products if own.name == product.name)
            lines += ["", f"Product {product.name}" + f", {demand.text}" * bool(demand) + f":{tasks}"]
            lines += [] if chain else [f"    {line}" for line in flow_text(product)]
            lines.append(f"  free settings: {', '.join(self.free[product.name]) or 'none'}")
            if product.name in self.structures:
                count = self.structures[product.name]
                lines.append(f"  structures: {'too many to count' if count is None else format(count, ',')}")
        horizon = f"horizon {case.horizon.text}" if case.horizon else "no horizon"
        lines += [
            "",
            f"Costing {case.costing}, campaigns {case.campaigns}, {horizon}, money in {case.currency}",
        ]
        return "\n".join(lines + [f"Note: {note}" for note in case.notes])
