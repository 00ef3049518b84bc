"""Studies that defend a design: sweeps, a tornado chart, uncertainty, scenarios and rounding."""
