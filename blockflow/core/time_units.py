"""The units that time can be counted in."""

from typing import Literal

TimeUnit = Literal["ns", "us", "ms", "s", "min", "h", "d"]
SECONDS: dict[str, float] = {
    "ns": 1e-9,
    "us": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "min": 60.0,
    "h": 3600.0,
    "d": 86400.0,
}
