"""What the beats add up to: atrial fibrillation, ectopic patterns and alarms."""
