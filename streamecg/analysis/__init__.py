"""Analyses a whole recording: its timeline, HRV, beat families, review and report."""
