"""Layers as plain functions, and the loop that fits them. The kernels run the same layers."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.random import Generator

from streamecg.numerics.network import Network
from streamecg.utils.parallel import prefetch
from streamecg.utils.progress import track
from streamecg.utils.types import Array

#: Any nesting of arrays that JAX can differentiate.
Parameters: TypeAlias = Any
#: Takes the parameters, a batch and the carried state. Returns the loss and the next state.
Loss: TypeAlias = Callable[[Parameters, Any, Any], tuple[jax.Array, Any]]
#: Muon's updates get the usual size of AdamW's, so that one learning rate suits both.
_UPDATE_SIZE = 0.2


class Layer(NamedTuple):
    matrix: Any
    bias: Any

    @classmethod
    def random(cls, inputs: int, outputs: int, rng: Generator, gain: float = 1.0) -> "Layer":
        matrix = rng.normal(0, gain * np.sqrt(2 / inputs), (inputs, outputs))
        return cls(matrix.astype(np.float32), np.zeros(outputs, np.float32))

    def __call__(self, inputs: jax.Array) -> jax.Array:
        # XLA multiplies two plain matrices about twice as fast as it does a stack of them.
        rows = jnp.reshape(inputs, (-1, inputs.shape[-1]))
        outputs = rows @ jnp.asarray(self.matrix) + jnp.asarray(self.bias)
        return outputs.reshape(*inputs.shape[:-1], -1)

    def along_time(
        self, inputs: jax.Array, stride: int = 1, dilation: int = 1, padding: str = "VALID"
    ) -> jax.Array:
        """The convolution of (batch, time, channels), with as many taps as the matrix has."""
        kernel = jnp.reshape(self.matrix, (-1, inputs.shape[-1], len(self.bias)))
        layout = ("NWC", "WIO", "NWC")
        summed = jax.lax.conv_general_dilated(
            inputs, kernel, (stride,), padding, None, (dilation,), layout
        )
        return summed + jnp.asarray(self.bias)

    def taking_raw(self, centre: Array, spread: Array) -> "Layer":
        """The same layer for inputs that have not been standardised."""
        matrix = np.asarray(self.matrix) / spread[:, None]
        return Layer(matrix, np.asarray(self.bias) - centre @ matrix)


def random_layers(widths: Sequence[int], rng: Generator) -> list[Layer]:
    *hidden, last = pairwise(widths)
    return [*(Layer.random(*shape, rng) for shape in hidden), Layer.random(*last, rng, gain=0.3)]


def standardisation(rows: Array) -> tuple[Array, Array]:
    """The mean and spread of each input."""
    sample = rows[:: 1 + len(rows) // 200_000].astype(np.float64)
    return sample.mean(axis=0).astype("f4"), (sample.std(axis=0) + 0.02).astype("f4")


def perceptron(layers: Sequence[Layer], inputs: jax.Array) -> jax.Array:
    for layer in layers[:-1]:
        inputs = jax.nn.relu(layer(inputs))
    return layers[-1](inputs)


def as_network(layers: Sequence[Layer]) -> Network:
    matrices, biases = zip(*(map(np.asarray, layer) for layer in layers), strict=True)
    return Network.from_layers(matrices, biases)


def partial_cross_entropy(logits: jax.Array, allowed: jax.Array) -> jax.Array:
    """For labels that only rule classes out. Bit k of `allowed` says that class k may be right."""
    possible = (allowed[..., None] >> jnp.arange(logits.shape[-1])) & 1
    among_possible = jax.nn.logsumexp(jnp.where(possible, logits, -1e4), axis=-1)
    return jax.nn.logsumexp(logits, axis=-1) - among_possible


class Schedule(NamedTuple):
    steps: int
    rate: float
    decay: float


def fit(
    parameters: Parameters,
    loss: Loss,
    batches: Iterator[Any],
    schedule: Schedule,
    title: str,
    carried: Any = None,
) -> Parameters:
    """Optimise with Muon, at a learning rate that warms up and then decays to zero.

    Muon (Jordan et al., 2024) orthogonalises each matrix's update, and leaves the biases to AdamW.
    """
    steps, rate, decay = schedule
    rates = optax.warmup_cosine_decay_schedule(0, rate, steps // 30, steps + 1)
    muon = optax.contrib.muon(
        rates, weight_decay=decay, adam_weight_decay=decay, consistent_rms=_UPDATE_SIZE
    )
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), muon)

    @jax.jit
    def step(parameters: Parameters, moments: Any, carried: Any, batch: Any) -> tuple[Any, ...]:
        gradients, carried = jax.grad(loss, has_aux=True)(parameters, batch, carried)
        updates, moments = optimiser.update(gradients, moments, parameters)
        return optax.apply_updates(parameters, updates), moments, carried

    state = parameters, optimiser.init(parameters), carried
    numbered: Iterable[Any] = zip(range(steps), prefetch(batches), strict=False)
    for _, batch in track(numbered, f"{title}: fitting", steps):
        state = step(*state, batch)
    return jax.tree.map(np.asarray, state[0])
