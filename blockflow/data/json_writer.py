"""JSON that any reader accepts."""

import json
import math
from typing import Any


def to_json(value: Any, in_ascii: bool = False) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    return json.dumps(finite(value), indent=2, ensure_ascii=in_ascii) + "\n"


def finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
