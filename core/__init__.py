"""Tags, samples, quality, time, and the records that the other parts exchange."""
