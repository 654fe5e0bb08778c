"""`streamecg replayer`, the hidden name under which `run` starts `replay`."""

from streamecg.cli.replay import replay

replayer = replay
