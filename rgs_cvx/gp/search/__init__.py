"""The local search for the likeliest process. It carries no proof."""
