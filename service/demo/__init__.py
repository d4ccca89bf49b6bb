"""The demo: a simulated plant and a folder that points at it."""
