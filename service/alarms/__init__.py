"""Live alarms and notifications."""
