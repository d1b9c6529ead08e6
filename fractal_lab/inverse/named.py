"""A method by its name and settings, as the command line would build it."""

from typing import Any

from fractal_lab import presets
from fractal_lab.errors import InputError, check_choice
from fractal_lab.inverse.method import Method


def named_method(name: str, ablation: str | None, settings: dict[str, Any]) -> Method:
    node = presets.preset("method", name)
    if not issubclass(kind := presets.class_of(node), Method):
        raise InputError(f"The method {name} gives no code. It is a floor for evaluate.")
    node = presets.merged(node, presets.preset("ablation", ablation) if ablation else {})
    for setting in [*settings, *(key for key in node if key != "_target_")]:
        check_choice(f"A setting of {name}", setting, kind.__dataclass_fields__)
    for key, value in settings.items():
        # Changes reach into a part. Whole objects, and a mapping with any, take its place.
        is_change = isinstance(value, dict) and all(_is_change(each) for each in value.values())
        node = presets.merged(node, {key: value}) if is_change else {**node, key: value}
    try:
        return presets.built(node, node)
    except TypeError as error:
        raise InputError(f"The settings do not fit {name}: {error}") from None


def _is_change(value: object) -> bool:
    return value is None or isinstance(value, dict | list | tuple | str | int | float)
