"""The scan process: polling, redundancy and control, apart from all that could delay them."""
