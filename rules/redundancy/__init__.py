"""Sensor checks, switching and voting."""
