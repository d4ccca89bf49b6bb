"""Judges control loops from their PV, SP, OP and mode, with no fault table and no tuning."""
