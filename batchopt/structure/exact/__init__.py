"""The proved optimum for one product: branch and bound on the rate of the line."""
