"""Alarm states, limits and the alarm report."""
