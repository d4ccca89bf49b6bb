"""Availability, cut sets and event trees. No I/O."""
