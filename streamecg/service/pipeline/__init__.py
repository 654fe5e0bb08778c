"""The stages as processes, and the hub that feeds them.

    gateways -> hub -> segmenter -> projector -> classifier -> hub -> subscribers

Only the hub has lasting state, in its store. The stages can be killed at any time.
"""
