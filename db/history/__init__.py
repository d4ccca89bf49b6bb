"""Stored samples: packing, rollups, trends and retention."""
