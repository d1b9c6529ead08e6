"""Defaults that have changed, for work that the first two releases began."""

from typing import Any

_SPLATTING = "fractal_lab.inverse.splatting"

# Each is a key, today's default, and the value that it had. A stored config may lack the key.
OF_TRAINING = (
    ("data.systems_per_class", 1, 50),
    ("data.reuse", "affine", "recolour"),
    ("data.generator.probabilities", "determinant", "area"),
    ("model.cycle_momentum", True, False),
    ("model.positive_weight", "each", None),
    ("model.backbone", "graham", "thesis"),
    ("model.ema_warm_up", True, False),
    ("data.rand_augment_chance", 0.5, 1.0),
    ("data.augmentation.rand_augment_chance", 0.5, 1.0),
    ("trainer.sync_batchnorm", "auto", False),
    ("data.levels", "auto", "each"),
    ("data.colors", "auto", None),
    ("data.stacks", "pages", "first"),
    ("data.check_names", True, False),
    ("data.patches", "auto", None),
    ("data.masks", "auto", None),
    ("data.field_of_view", "auto", False),
    ("data.threshold", "auto", None),
    ("model.ground_in_iou", False, True),
)
OF_EVALUATION = (
    (
        "method.parameterization._target_",
        *(f"{_SPLATTING}.parameterizations.{k}" for k in ("QR", "SVD")),
    ),
    ("method.trajectories.choice", "uniform", "determinant"),
    ("method.trajectories.starts", 5.0, 1.0),
    ("method.keep", "best", "last"),
    ("method.splats.sigma", 1.0, 0.5),
    *(
        (f"method.objective.{term}.follows", "code", "text")
        for term in ("mse", "ssim", "lpips", "regularizer")
    ),
    ("method.objective.moments.order", None, 8),
    ("method.strategies.descent.noise", 0.1, 1.0),
    ("method.strategies.descent.relative", False, True),
    ("method.strategies.annealing.chained", False, True),
    ("method.strategies.annealing.energy", "objective", "mse"),
)


def earlier_defaults(
    today: dict[str, Any], stored: dict[str, Any], changes: tuple[Any, ...]
) -> dict[str, Any]:
    """The earlier values with which the `stored` work began, where `today` has the new default.

    They are also filled in where `stored` lacks them.
    """
    taken_back = {}
    for key, default, then in changes:
        *parents, name = key.split(".")
        now, earlier = today, stored
        for parent in parents:
            now, earlier = now.get(parent) or {}, earlier.get(parent) or {}
        if name in now and earlier.setdefault(name, then) == then and now[name] == default:
            taken_back[key] = then
    return taken_back
