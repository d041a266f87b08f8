"""What a sampler is asked for."""

from __future__ import annotations

from dataclasses import dataclass

from bayesflood.errors import ModelError
from bayesflood.inference.tasks import checked_count

ENGINES = ("auto", "fast", "nuts")


@dataclass(frozen=True)
class Settings:
    seed: int
    chains: int = 4
    draws: int = 1000
    tune: int = 600
    target_accept: float | None = None

    def __post_init__(self) -> None:
        for name, least, most in (("chains", 1, 64), ("draws", 4, 1_000_000), ("tune", 10, 1_000_000)):
            object.__setattr__(self, name, checked_count(name, getattr(self, name), least, most))
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise ModelError(f"target_accept must lie between 0 and 1, such as 0.95; got {self.target_accept!r}.")
