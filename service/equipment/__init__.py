"""The equipment library: ready-made rule tables, bound to a plant's tags by role."""
