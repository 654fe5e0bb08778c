"""What decides a stream's events, beside its samples."""

from dataclasses import dataclass
from functools import cached_property

from streamecg.alarm_limits import AlarmLimits, as_numbers
from streamecg.models import Model
from streamecg.numerics.jit import source_digest


def build_of(model: Model) -> str:
    """Stages of the same build can work together."""
    return f"{model.fingerprint()}/{source_digest()}"


@dataclass(frozen=True)
class PipelineConfig:
    model: Model
    alarms: AlarmLimits

    @cached_property
    def build(self) -> str:
        return build_of(self.model)

    @cached_property
    def fingerprint(self) -> str:
        """A replay gives the same events again only from a snapshot of the same maker."""
        return "/".join([self.build, *(f"{limit:g}" for limit in as_numbers(self.alarms))])
