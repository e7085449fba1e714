"""Choosing the penalties: three procedures behind one interface."""
