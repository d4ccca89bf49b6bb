"""The plant folder and every settings model."""
