"""Samples in, beat windows out: causal filter, R-peak detector and signal quality."""

from streamecg.stages.segmenter.stage import Segmenter, segment_whole

__all__ = ["Segmenter", "segment_whole"]
