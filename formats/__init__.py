"""Tables and recordings, as people save them."""
