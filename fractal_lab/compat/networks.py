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
    """Keep a segmenter's scores as they were, and mend the counters that were averaged."""
    if content["fractal_lab"].get("task") == "segment":
        content["hyper_parameters"].setdefault("ground_in_iou", True)
    # The raw weights beside the averaged ones are right.
    for key, value in content.get("current_model_state", {}).items():
        if hasattr(value, "is_floating_point") and not value.is_floating_point():
            content["state_dict"][key] = value


def backbone_for(asked: Any, stored: str | None) -> Any:
    """The backbone for weights of the `stored` one. `experiment=thesis` once had another."""
    return stored if asked is None or (asked, stored) == ("graham", "thesis") else asked
