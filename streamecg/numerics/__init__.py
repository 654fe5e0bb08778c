"""Mathematics that knows nothing of ECG."""
