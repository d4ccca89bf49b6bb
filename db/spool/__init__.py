"""Results and samples on the local disk, and their delivery to the database."""
