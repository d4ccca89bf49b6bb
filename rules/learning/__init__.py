"""Rule tables learned from recordings."""
