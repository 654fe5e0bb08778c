"""Small helpers that know nothing of ECG."""
