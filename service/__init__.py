"""The running service: plant folder, scan, API, console and command line."""
