"""What the user states: frozen data, quantities, formulas and file readers."""
