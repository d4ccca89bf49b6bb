"""From the levels of symptoms to verdicts."""
