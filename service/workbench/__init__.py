"""Editing, versions and activation of rule tables."""
