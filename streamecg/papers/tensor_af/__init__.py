"""Geirnaert et al., "Tensor-based ECG signal processing applied to AF detection" (2018).

Where we depart from the paper, or it is silent:

- R peaks come from our own detector in place of Pan and Tompkins'.
- Its preprocessing is not described. We band-pass from 0.5 to 40 Hz with zero phase.
- Beats are aligned with their median, by up to 30 ms.
- Its split is not published, so ours is drawn at random with the same sizes.
- Features are standardised, after a logarithm for those with long tails.
- Cross-validation also chooses whether the linear SVM weights the classes equally.
"""
