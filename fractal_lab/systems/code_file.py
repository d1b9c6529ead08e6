"""The text of our own code file. `formats/codes/native.py` reads it."""

import json
from typing import Any

VERSION = 1
PREFIX = "fractal-lab/"


def code_text(content: dict[str, Any]) -> str:
    """Write the `content` of a code file as JSON, with one map on each line.

    Args:
        content: What `System.stored` returns.

    Returns:
        The text, with every digit that is needed to read the numbers back exactly.
    """
    if not isinstance(content.get("maps"), list):
        return json.dumps(content, indent=2) + "\n"
    others = {key: value for key, value in content.items() if key not in ("maps", "texture")}
    opening = json.dumps(others).removesuffix("}")
    maps = ",\n  ".join(json.dumps(entry) for entry in content["maps"])
    texture = f',\n "texture": {json.dumps(content["texture"])}' if "texture" in content else ""
    return f'{opening},\n "maps": [\n  {maps}\n]{texture}}}\n'
