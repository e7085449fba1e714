"""Files: tables of runs, saved models and the exported battery."""
