"""What a method of scheduling returns."""

from typing import NamedTuple

from d2d_unfold.problem import Floats


class Plan(NamedTuple):
    """Schedules for a flat batch of networks."""

    power: Floats  # [N, S, K], in the unit of max_power
    share: Floats  # [N, S]
    throughput: Floats  # [N, K], bit/s/Hz
    upper_bound: Floats | None = None  # [N]
