"""EtherNet/IP."""
