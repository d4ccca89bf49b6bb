"""Notifications and the OPC UA server."""
