"""Shapes and bounds over the whole range of the inputs: the search, and the proof."""
