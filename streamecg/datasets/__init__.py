"""PhysioNet, the lists and splits of its records, and a synthetic ECG."""
