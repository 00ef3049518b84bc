"""A cooling crystalliser with its filter, as an example of a task model of your own.

The case needs a component called `product`. See README.md for the task that uses it.
"""

import casadi as ca


def crystallise(batch):
    """Cool at an even pace, rest, and filter. Crystals grow in proportion to the supersaturation."""
    p = batch.parameters
    pace = (p["cold"] - batch.temperature) / p["cooling_time"]

    def growth(temperature, dissolved):
        saturated = p["solubility"] * ca.exp(p["steepness"] * (temperature - 298.15))  # kg/L
        return p["growth"] * ca.fmax(dissolved - saturated * batch.liquid_volume / p["molar_mass"], 0)

    state = {"dissolved": batch.moles["product"]}
    state = batch.integrate(
        lambda t, n: {"dissolved": -growth(batch.temperature + pace * t, n["dissolved"])},
        state,
        p["cooling_time"],
    )
    state = batch.integrate(lambda t, n: {"dissolved": -growth(p["cold"], n["dissolved"])}, state, p["rest"])

    # The cake keeps a twentieth of everything else. What is not sent to waste goes on.
    liquor = {name: 0.95 * moles for name, moles in batch.moles.items()} | {"product": state["dissolved"]}
    return {"waste": liquor, "temperature": p["cold"], "time": p["cooling_time"] + p["rest"]}
