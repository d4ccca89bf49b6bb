"""A plant's tables, in CSV and xlsx."""
