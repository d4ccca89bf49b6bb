"""Recordings and stored history run through the engine."""
