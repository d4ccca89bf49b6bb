"""The one way in which the store's callers learn of a database failure."""


class DatabaseUnavailable(Exception):
    """The database cannot be reached or cannot work now. The message never holds a password."""


class DatabaseFull(DatabaseUnavailable):
    """The database's disk is full."""
