"""Labels many streams in batches. It has no socket, file or clock, so hub and cluster share it.

A `Stream` is one stream's life. The `Scheduler` gathers the streams' turns into `Work`, each
stage's `Runner` applies that, and the scheduler hands the results back to the streams.
"""
