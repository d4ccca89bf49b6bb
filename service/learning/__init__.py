"""Learning and calibration: their inputs, and the tables that they write."""
