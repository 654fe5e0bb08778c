"""Measures a pipeline's latency under a scenario of live streams."""
