"""Errors, argument checks, memory, threads and atomic files: nothing of the method."""
