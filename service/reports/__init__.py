"""What every HTML report is built from."""
