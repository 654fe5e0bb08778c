"""Villa et al., "Variational mode decomposition features for heartbeat classification" (2018).

Where the paper is silent:

- The window runs from 250 ms before the R peak to 400 ms after it.
- VMD's centre frequencies start out evenly spread, and it tolerates noise (tau = 0).
- Timing features are divided by the record's mean interval.
- K-medoids runs on all 29 standardised features, so the three feature sets share their training
  beats. Within a patient, half of the S beats are drawn at random.
- The three classes are told apart by one machine each against the rest, tuned as for
  `mlsvd-lssvm` on at most 1,200 of the training beats.

That does not reach the paper's result between patients. `experiment.DEPARTURES` lists what does.
"""
