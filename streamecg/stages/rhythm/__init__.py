"""Finds rhythms and alarms in the labelled beats. It runs within the classifier's loop."""
