"""Users' text in a config. OmegaConf would take `${x}` for a setting, and `???` for a hole."""

import re
from collections.abc import Callable
from typing import Any

from omegaconf import DictConfig


def escaped(text: str) -> str:
    """What a config must hold for its value to be `text`."""
    return re.sub(r"(?<!\\)(\\*)\$\{", lambda found: 2 * found[1] + "\\${", text)


def literal_config(settings: dict[str, Any]) -> DictConfig:
    """A config whose values are these plain `settings`."""
    return DictConfig(_each_text(settings, escaped))


def shielded(settings: Any) -> Any:
    """Plain `settings` for Hydra's `instantiate`, which resolves twice and so undoes an escape."""

    def shield(text: str) -> Any:
        if "${" in text or text == "???":
            return {"_target_": f"{__name__}.spelt", "letters": [ord(each) for each in text]}
        return text

    return _each_text(settings, shield)


def spelt(letters: list[int]) -> str:
    """The text that `shielded` has put aside."""
    return "".join(map(chr, letters))


def _each_text(value: Any, change: Callable[[str], Any]) -> Any:
    if isinstance(value, dict):
        return {key: _each_text(each, change) for key, each in value.items()}
    if isinstance(value, list):
        return [_each_text(each, change) for each in value]
    return change(value) if isinstance(value, str) else value
