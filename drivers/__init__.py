"""Field protocols behind one interface."""
