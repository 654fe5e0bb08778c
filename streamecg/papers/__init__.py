"""The published methods, one folder each. The folder `gp_pvc` is the method `gp-pvc`.

Nothing else lists them: the commands and the model loader find a method's modules by name.

    experiment.py   `reproduce(sources, seed)` repeats the paper's own experiment.
    training.py     `train(request, out)` writes a model, and `OPTIONS` names the flags it takes.
    live.py         The class `Method` labels a stream's beats, if the paper is about beats.
"""
