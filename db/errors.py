"""How the store's callers learn of a database failure."""


class DatabaseUnavailable(Exception):
    """The database cannot be reached or cannot work now. The message never holds a password.

    `summary` and `remedy` are the same for all failures of a class, and suit an alarm.
    """

    summary = "The database is not answering"
    remedy = "Results wait on the local disk until it is back."


class DatabaseRefusing(DatabaseUnavailable):
    """It answers, but with a refusal: a wrong password, a missing right, a read-only server."""

    summary = "The database refuses to store or to answer"
    remedy = "The Health page gives its reason. Results wait on the local disk."


class DatabaseFull(DatabaseUnavailable):
    summary = "The database's disk is full"
    remedy = "Free some space. Results wait in the spool."


class DatabaseDamaged(DatabaseUnavailable):
    summary = "The database is damaged"
    remedy = "Stop plcdiag, move the database away, and run: plcdiag restore DIR BACKUP"


class DatabaseMoved(DatabaseUnavailable):
    summary = "The database's file was moved, replaced or deleted"
    remedy = "Stop plcdiag, put the file back if it is gone, and start plcdiag again."


class DatabaseLost(DatabaseUnavailable):
    """Where this plant has stored before, there is now no database or an empty one."""

    summary = "The database is missing or empty"
    remedy = (
        "Put it back, or run: plcdiag restore DIR BACKUP. "
        "To go on without its history and accounts, run: plcdiag database accept DIR"
    )
