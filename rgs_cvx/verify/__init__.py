"""Judging a solver's answers: the certificate, diagnoses and the battery."""
