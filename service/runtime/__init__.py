"""The pipeline, and the running plant round it."""
