"""Loop health for a file and for the running plant."""
