"""Everything besides its samples that decides a stream's events."""

from dataclasses import dataclass
from functools import cached_property

from streamecg.alarm_limits import AlarmLimits, as_numbers
from streamecg.models import Model
from streamecg.numerics.jit import source_digest
from streamecg.stages.state_table import STATE_VERSION


def build_of(model: Model) -> str:
    """Identify the model and the stages' code, which all stages of a pipeline must share."""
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
        """Identifies the model, state version and limits. Only a snapshot that matches resumes."""
        limits = (f"{limit:g}" for limit in as_numbers(self.alarms))
        return "/".join([self.model.fingerprint(), f"state-{STATE_VERSION}", *limits])
