"""The plant folder."""
