"""Dependability models and failure history for the command line and the API."""
