"""The paper's two procedures, which search grids of penalties."""
