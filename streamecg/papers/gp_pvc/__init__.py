"""Melgani and Bazi, "Detecting PVCs in ECG signals with Gaussian processes" (2008).

Where the paper is silent:

- It does not name its 18 and 27 records. We draw the 18 from DS1, and test on the other 26 that
  are not paced.
- A beat is 300 samples of the first lead, band-passed, from 300 ms before the R peak.
- It allows either likelihood, and we take the logistic one.
- The kernel has one length scale, so the representation is scaled to weigh as much as the three
  temporal features together.

Our times are measured on the machine that runs the experiment. The published ones are from 2008.
"""
