"""What the recurrent beat and rhythm networks share: fitting on many streams, in short steps."""

from collections.abc import Iterator, Sequence
from itertools import chain, count
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.random import Generator

from streamecg.stages.batches import feature_count
from streamecg.stages.features import MORPHOLOGY, TIMING
from streamecg.training.networks.layers import Layer, perceptron, random_layers, standardisation
from streamecg.utils.types import Array

STREAMS, _BEATS, _LEADS = 64, 32, 2
LEAD_WEIGHT = feature_count(TIMING) + list(MORPHOLOGY.names or ()).index("weight")


class Trunk(NamedTuple):
    """An encoder for each lead, whose codes are pooled, and a gated recurrent layer."""

    encoder: list[Layer]
    from_code: list[Layer]
    from_memory: list[Layer]

    @classmethod
    def random(cls, widths: Sequence[int], memory: int, rng: Generator) -> "Trunk":
        """`widths` are the encoder's layer sizes, from a lead's features to its code."""
        from_memory = Layer.random(memory, 3 * memory, rng, gain=0.5)
        from_memory.bias[:memory] = np.linspace(-5, 1, memory)  # some units start out slow
        encoder = random_layers((*widths[:-1], widths[-1] + 1), rng)
        return cls(encoder, [Layer.random(widths[-1], 3 * memory, rng, gain=0.7)], [from_memory])

    def run(
        self, inputs: jax.Array, lead_weights: jax.Array, starts: jax.Array, memory: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """Return each beat's code and memory. `inputs` is (beats, streams, leads, features)."""
        encoded = perceptron(self.encoder, inputs)
        weights = lead_weights * (1.001 + _squash(encoded[..., -1]))
        shares = weights / (weights.sum(axis=-1, keepdims=True) + 1e-9)
        codes = (shares[..., None] * jax.nn.relu(encoded[..., :-1])).sum(axis=-2)

        def step(memory: jax.Array, given: Any) -> tuple[jax.Array, jax.Array]:
            from_code, start = given
            memory = jnp.where(start[:, None], 0, memory)
            new, old = (jnp.split(part, 3, 1) for part in (from_code, self.from_memory[0](memory)))
            update, reset = (0.5 + 0.5 * _squash(new[k] + old[k]) for k in (0, 1))
            memory += update * (_squash(new[2] + reset * old[2]) - memory)
            return memory, memory

        return codes, jax.lax.scan(step, memory, (self.from_code[0](codes), starts))[1]


def _squash(values: jax.Array) -> jax.Array:
    return values * jax.lax.rsqrt(1 + values * values)


class Scaling(NamedTuple):
    centre: Array
    spread: Array

    @classmethod
    def of(cls, streams: Sequence[Array]) -> "Scaling":
        sample = np.concatenate([own[:, 0] for own in streams[::7]])
        return cls(*standardisation(sample[sample[:, LEAD_WEIGHT] > 0]))

    def with_noise(self, inputs: jax.Array, spread: float | Array, key: jax.Array) -> jax.Array:
        """Standardise, and add the same noise to a stream's beats, as another patient would."""
        noise = spread * jax.random.normal(key, inputs.shape[1:])
        return (inputs - self.centre) / self.spread + noise

    def folded_into(self, trunk: Trunk) -> Trunk:
        first, *rest = trunk.encoder
        return trunk._replace(encoder=[first.taking_raw(*self), *rest])


def batches(
    streams: Sequence[Array], targets: Sequence[Array], rng: Generator
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield inputs, where streams start, and targets. Each batch goes on where the last ended."""
    order = chain.from_iterable(rng.permutation(len(streams)) for _ in count())
    places = [(next(order), 0) for _ in range(STREAMS)]
    while True:
        inputs = np.zeros((_BEATS, STREAMS, _LEADS, streams[0].shape[-1]), np.float16)
        wanted = np.zeros((_BEATS, STREAMS, targets[0].shape[-1]), targets[0].dtype)
        starts = np.zeros((_BEATS, STREAMS), bool)
        for lane, (stream, first) in enumerate(places):
            beat = 0
            while beat < _BEATS:
                if first == len(streams[stream]):
                    stream, first = next(order), 0
                part = streams[stream][first : first + _BEATS - beat]
                inputs[beat : beat + len(part), lane, : part.shape[1]] = part
                wanted[beat : beat + len(part), lane] = targets[stream][first : first + len(part)]
                starts[beat, lane] = not first
                beat, first = beat + len(part), first + len(part)
            places[lane] = stream, first
        yield inputs, starts, wanted
