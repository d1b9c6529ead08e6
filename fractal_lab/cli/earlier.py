"""Defaults that have changed, for work that was stopped before they did."""

from typing import Any

from omegaconf import DictConfig, OmegaConf

_SPLATTING = "fractal_lab.inverse.splatting"
_LACKING = object()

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


def take_back(config: DictConfig, stored: DictConfig, changes: tuple[Any, ...]) -> None:
    """Give `config` the earlier values with which the `stored` work began, and fill those in."""
    for key, today, then in changes:
        now = OmegaConf.select(config, key, default=_LACKING)
        if now is not _LACKING and OmegaConf.select(stored, key, default=then) == then:
            OmegaConf.update(stored, key, then)
            if now == today:
                OmegaConf.update(config, key, then)
