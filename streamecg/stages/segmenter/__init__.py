"""Turns samples into beat windows, with a causal filter, an R-peak detector and quality checks."""

from streamecg.stages.segmenter.stage import Segmenter, TracingSegmenter, segment_whole

__all__ = ["Segmenter", "TracingSegmenter", "segment_whole"]
