"""The rgs-cvx command."""
