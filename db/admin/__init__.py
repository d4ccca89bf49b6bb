"""Accounts, backups, exports, leases and rule versions."""
