"""Controller blocks and interpolation tables. No I/O and no clock."""
