"""An operator that cannot keep up, yet leaves the processor idle. Run as a module, it is `tonestream` with it."""

import sys
import time
from dataclasses import dataclass

from tonestream.cli import main
from tonestream.operators import registry
from tonestream.operators.methods.faithful import Faithful
from tonestream.operators.parameters import parameter


@dataclass(frozen=True)
class Slow(Faithful):
    name = "slow"

    sleep_s: float = parameter(0.2, "Time lost on every frame", 0, 60)

    def curve(self, scene):
        time.sleep(self.sleep_s)
        return super().curve(scene)


def register(operator, put=dict.__setitem__):
    """The registry looks only in its own package. A test passes `monkeypatch.setitem`, to have it undone."""
    put(sys.modules, f"{registry.__package__}.methods.{operator.name}", sys.modules[operator.__module__])
    put(registry.SPECIAL_OPERATORS, operator.name, f"{operator.name}.{operator.__name__}")


if __name__ == "__main__":
    register(Slow)
    sys.exit(main())
