"""The study as arrays: variables, solver inputs, quantities, risk measures and the runs so far."""
