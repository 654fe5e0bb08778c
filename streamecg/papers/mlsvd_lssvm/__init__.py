"""Suárez-León et al., "Irregular heartbeat detection using sequentially truncated MLSVD" (2017).

Where the paper is silent:

- It does not say which beats are irregular. Its figures fit every beat not marked N, so that is
  the main reading. The AAMI reading counts bundle branch block as regular.
- The filter's order is that of the band-pass, before it is run both ways.
- Features are standardised, as LS-SVMlab does, for the LS-SVM and for the prototypes.
- The prototypes' kernel has Silverman's width, and each beat gets ten chances to be one.
- If the prototypes are all of one class, every beat is given that class.
"""
