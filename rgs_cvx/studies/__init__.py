"""Test functions and replicated experiments."""
