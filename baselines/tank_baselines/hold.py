"""No control at all."""

from tank_gym import Policy, Reading
from tank_gym.arrays import Array


class Hold(Policy):
    """Keeps the starting pump setting."""

    def start(self, reading: Reading) -> None:
        self.pumps = reading.pumps

    def control(self, reading: Reading) -> Array:
        return self.pumps
