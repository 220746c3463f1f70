"""The settings of the learning agents, and of the paper's eviction policies."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from acoca.config.fields import Section

_Weight = Annotated[float, Field(ge=0, le=1e6, description="a number from 0 to 1,000,000, such as 0.5")]


class LearningSettings(Section):
    reward: Literal["corrected", "paper"] = "corrected"
    exploration: Literal["mfu", "random", "none"] = "mfu"
    online: bool = True
    weights: str | None = Field(None, min_length=1, description="a file that acoca train-agent wrote")


class HeuristicSettings(Section):
    """The eviction threshold η, and the weights of popularity, lifetime left and latency in a value."""

    eta: _Weight = 1.0
    kappa: _Weight = 1.0
    mu: _Weight = 1.0
    nu: _Weight = 1.0
