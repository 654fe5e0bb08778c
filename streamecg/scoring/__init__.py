"""Scores beats and episodes as ANSI/AAMI EC57 prescribes."""
