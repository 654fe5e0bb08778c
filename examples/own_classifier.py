"""Fit a scikit-learn classifier to some patients' beats, and score it on others.

The pipeline can run it too, from this folder:

    streamecg run mitdb/233 --model own_classifier:fit
"""

import pandas
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import streamecg

TRAINING = ["mitdb/106", "mitdb/119", "mitdb/209", "mitdb/223"]


def fit():
    table = pandas.concat(map(streamecg.beat_features, TRAINING))
    classifier = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
    return classifier.fit(table[list(streamecg.BEAT_FEATURES)], table["label"])


if __name__ == "__main__":
    scores = streamecg.evaluate(["mitdb/221", "mitdb/233"], model=fit())
    print("V: Se {se}, P+ {ppv}".format(**scores["gross"]["v"]))
