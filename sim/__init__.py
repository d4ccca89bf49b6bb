"""The simulated geothermal plant and its PLC."""
