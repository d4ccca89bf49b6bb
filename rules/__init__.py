"""Symptoms, fault tables, redundancy, alarm states and learning. No I/O and no clock."""
