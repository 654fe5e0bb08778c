"""The scheduler and all three stages in one process."""

import math

from streamecg.service.config import PipelineConfig
from streamecg.service.engine.runners import RUNNERS
from streamecg.service.engine.scheduler import Scheduler


class Engine(Scheduler):
    def __init__(self, config: PipelineConfig, snapshot_seconds: float = math.inf) -> None:
        super().__init__(config, snapshot_seconds)
        self._runners = [runner(config.model) for runner in RUNNERS.values()]
        for runner in self._runners:
            runner.warm_up()

    def run_cycle(self, now: float) -> None:
        cycle = self.next_work(now)
        for work in cycle:
            for runner in self._runners:
                runner.run(work)
        self.finish(cycle, now)

    def run(self, now: float) -> None:
        """Label all that the streams have waiting."""
        while self.has_work:
            self.run_cycle(now)
