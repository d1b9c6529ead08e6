"""What earlier releases stored of a network, and how they called its constructor."""

from typing import Any

LEARNER_ORDER = (
    *("size", "classes", "outputs", "view", "backbone", "pretrained", "freeze", "optimizer"),
    *("schedule", "lr", "momentum", "warm_up", "weight_decay", "channels_last", "compile", "seed"),
    *("head_lr", "layer_decay", "no_weight_decay", "drop_path", "backbone_args", "ema"),
    *("normalization", "levels", "cycle_momentum"),
)
"""The arguments of `Learner` that may be given by their place."""


def upgrade_checkpoint(content: dict[str, Any]) -> None:
    """Mend the indices and counters that were averaged. The raw weights beside them are right."""
    for key, value in content.get("current_model_state", {}).items():
        if hasattr(value, "is_floating_point") and not value.is_floating_point():
            content["state_dict"][key] = value


def backbone_for(asked: Any, stored: str | None) -> Any:
    """The backbone for weights of the `stored` one. `experiment=thesis` once had another."""
    return stored if asked is None or (asked, stored) == ("graham", "thesis") else asked
