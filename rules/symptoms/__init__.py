"""From scans to the value and level of each symptom."""
