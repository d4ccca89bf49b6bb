"""Recorded files, whatever wrote them."""
