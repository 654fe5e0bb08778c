"""Analyses a whole recording: its timeline, HRV, waves, summary and report."""
