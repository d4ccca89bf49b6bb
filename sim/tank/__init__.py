"""The second simulated plant: a tank, a pump and a heater, under three PID loops."""
