"""What every trained network shares: its backbone, its optimizer and its checkpoint's mark."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, cast

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor, nn
from torch.optim.lr_scheduler import ReduceLROnPlateau
from torchmetrics import MeanMetric, MetricCollection

from fractal_lab.data.pictures import Levels
from fractal_lab.errors import InputError, check_choice, check_flag, check_number, check_whole
from fractal_lab.models import backbones, checkpoints, optimizing
from fractal_lab.models.pretrained import DEFAULT_BACKBONE, Mismatch, find_weights, load_body

# torchvision's, so that exported weights take the input that other code gives them.
_MEAN, _DEVIATION = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
_STAGES = ("val", "test")

TASKS: dict[str, type["Learner"]] = {}
"""Each task that has been defined. A checkpoint names one of these, never a class to import."""


class Learner(pl.LightningModule):
    """A backbone with a task. `forward` takes uint8 images (B, size, size, 3).

    Args:
        size: Pixels a side.
        classes: The names of the outputs.
        outputs: Their number, where they have no names.
        view: Pixels a side of what the backbone sees, where that is not `size`.
        backbone: A torchvision name or `timm/NAME`. By default that of `pretrained`, or resnet50.
        pretrained: A file of weights to take all but the head from, or `imagenet`.
        freeze: Keep the backbone as it is, its batch statistics too: a linear probe.
        optimizer: `sgd`, `adam`, `adamw`, or `muon` for the kernels with AdamW for the rest.
        schedule: `one_cycle`, `cosine`, or `plateau`: a tenth of the rate when `val/loss` stalls.
        lr: The highest learning rate.
        warm_up: The share of the steps before that peak.
        weight_decay: Not applied to norms and biases.
        channels_last: The memory format that suits tensor cores.
        compile: Run the network through `torch.compile`.
        seed: With the step and the rank, seeds dropout.
        head_lr: The highest rate of the head, or of a decoder, if it is not `lr`.
        layer_decay: Each layer's rate is that of the one above it times this.
        no_weight_decay: Spare what the backbone lists, such as position embeddings, from the decay.
        drop_path: The rate of stochastic depth.
        backbone_args: Further arguments of the library's constructor.
        ema: The decay of a moving average of the weights, which is then what is scored and saved.
        normalization: [means, deviations] of red, green and blue, from 0 to 1. By default that of
            `pretrained`, or ImageNet's.
        levels: How the data set read pictures of more than 8 bits.
        cycle_momentum: Under `one_cycle`, it falls from 0.95 to 0.85 as the rate rises, and back.
        ema_warm_up: Keep the average's decay low in the first steps.
    """

    task: ClassVar[str]
    needs_shared_norms: ClassVar[bool] = False
    """Whether batch statistics that each rank keeps for itself would spoil the task."""
    mean: Tensor
    deviation: Tensor

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "task" in vars(cls):
            TASKS[cls.task] = cls

    def __init__(
        self,
        size: int,
        classes: Sequence[str] = (),
        outputs: int | None = None,
        view: int | None = None,
        backbone: str | None = None,
        pretrained: str | None = None,
        freeze: bool = False,
        optimizer: str = "sgd",
        schedule: str = "one_cycle",
        lr: float = 0.1,
        momentum: float = 0.9,
        warm_up: float = 0.3,
        weight_decay: float = 1e-4,
        channels_last: bool = False,
        compile: bool = False,
        seed: int = 0,
        head_lr: float | None = None,
        layer_decay: float = 1.0,
        no_weight_decay: bool = False,
        drop_path: float = 0.0,
        backbone_args: backbones.Options = None,
        ema: float = 0.0,
        normalization: Sequence[Sequence[float]] | None = None,
        levels: Levels = "each",
        cycle_momentum: bool = False,
        ema_warm_up: bool = True,
    ) -> None:
        super().__init__()
        check_whole("size", size, 1, 8192)
        check_choice("optimizer", optimizer, optimizing.OPTIMIZERS)
        check_choice("schedule", schedule, optimizing.SCHEDULES)
        check_number("lr", lr, 0, 100)
        check_number("momentum", momentum, 0, 0.999)
        check_number("warm_up", warm_up, 0, 0.999)
        check_number("weight_decay", weight_decay, 0, 100)
        check_number("head_lr", head_lr or 0, 0, 100)
        check_number("layer_decay", layer_decay, 0.01, 1)
        check_number("drop_path", drop_path, 0, 0.99)
        check_number("ema", ema, 0, 0.9999999)
        check_flag("cycle_momentum", cycle_momentum)
        check_flag("ema_warm_up", ema_warm_up)
        check_flag("freeze", freeze)
        check_flag("channels_last", channels_last)
        check_flag("compile", compile)
        check_flag("no_weight_decay", no_weight_decay)
        weights = find_weights(pretrained, backbone) if pretrained else None
        if weights:
            if (backbone, weights.backbone) == (
                "graham",
                "thesis",
            ):  # an earlier `experiment=thesis`
                backbone = None
            backbone, normalization = (
                backbone or weights.backbone,
                normalization or weights.normalization,
            )
            backbone_args = backbone_args or weights.options
        backbone = backbone or DEFAULT_BACKBONE
        self.classes, self.size, self.backbone = [str(name) for name in classes], size, backbone
        # It takes those of the subclasses too. All must be plain, or the checkpoint would not load.
        self.save_hyperparameters(ignore=["pretrained", "outputs", "kinds"], logger=False)
        self.hparams.update(classes=self.classes, backbone=backbone)
        self.hparams.update(backbone_args=backbone_args, normalization=normalization)

        size, options = (
            view or size,
            backbones.with_drop_path(str(backbone), drop_path, backbone_args),
        )
        self.network = backbones.create(backbone, outputs or len(classes), size, options)
        if weights:
            try:
                load_body(self.network, self.head_keys(), weights.state)
            except Mismatch as error:
                raise InputError(
                    f"{pretrained} does not hold a {backbone} for {size} px: {error}. Set "
                    "model.backbone and the size to match it."
                ) from None
        self._check_size(size)
        if freeze:
            for key, parameter in self.network.named_parameters():
                parameter.requires_grad_(key in self.head_keys())
        mean, deviation = _checked(normalization or (_MEAN, _DEVIATION))
        self.register_buffer("mean", 255 * mean, persistent=False)
        self.register_buffer("deviation", 255 * deviation, persistent=False)
        self._validated_at = -1
        self._epoch_losses = torch.zeros(2)  # the sum and the number of the finite ones

    def head_keys(self) -> frozenset[str]:
        """The keys of the backbone's own head."""
        size = self.hparams["view"] or self.size
        return backbones.head_keys(self.backbone, size, self.hparams["backbone_args"])

    def on_layers_replaced(self) -> None:
        """Called once the batch norms have been exchanged for shared ones."""

    def score_with(self, scores: MetricCollection) -> None:
        """Name the metrics to log beside the loss, under `val/` and `test/`."""
        self.scores = nn.ModuleDict({stage: scores.clone(f"{stage}/") for stage in _STAGES})
        # By default a batch whose loss is NaN would be left out of the mean.
        self.losses = nn.ModuleDict({stage: MeanMetric(math.inf) for stage in _STAGES})

    def metric_names(self) -> list[str]:
        """All that a run logs until its test."""
        return ["train/loss", "val/loss", *self.scores["val"].keys()]  # type: ignore[operator]

    def normalized(self, images: Tensor) -> Tensor:
        """Float (B, 3, size, size) in the network's memory format."""
        images = ((images - self.mean) / self.deviation).permute(0, 3, 1, 2)
        return images if self.hparams["channels_last"] else images.contiguous()

    def forward(self, images: Tensor) -> Tensor:
        """Logits."""
        return self.network(self.normalized(images))

    def loss(self, logits: Tensor, targets: Tensor) -> Tensor:
        raise NotImplementedError

    def objective(self, images: Tensor, targets: Tensor) -> tuple[Tensor, Any]:
        """The loss, and the outputs that it came from."""
        logits = self(images).float()
        return self.loss(logits, targets), logits

    def setup(self, stage: str) -> None:
        optimizing.check_whole_network(self.trainer.strategy)
        if self.hparams["channels_last"]:
            self.to(memory_format=torch.channels_last)
        if self.hparams["compile"]:
            self.network.compile()  # in place, so the checkpoint's keys stay

    def training_step(self, batch: tuple[Tensor, Tensor], batch_idx: int) -> Tensor:
        # Seeded by the step, so that a resumed run drops out what an unbroken one would.
        step = (self.hparams["seed"], self.global_rank, self.current_epoch, batch_idx)
        torch.manual_seed(int(np.random.SeedSequence(step).generate_state(1)[0]))
        if self.hparams["freeze"]:
            self.network.eval()
        loss = self.training_loss(*batch)
        self.log("train/loss", loss)
        is_finite = loss.detach().isfinite()
        added = torch.stack([loss.detach().float().where(is_finite, 0), is_finite.float()])
        self._epoch_losses = added + self._epoch_losses.to(added.device) if batch_idx else added
        return loss

    def epoch_loss(self) -> dict[str, Tensor]:
        """`train/loss` as the mean over the epoch so far and all ranks, which must all ask."""
        total, count = self._losses_of_ranks()
        return {"train/loss": total / count} if count else {}

    def _losses_of_ranks(self) -> Tensor:
        strategy = self.trainer.strategy
        return strategy.reduce(self._epoch_losses.to(strategy.root_device, copy=True))

    def on_validation_start(self) -> None:
        self.trainer.callback_metrics.update(self.epoch_loss())  # which may choose a checkpoint

    def training_loss(self, images: Tensor, targets: Tensor) -> Tensor:
        """The loss of a training batch, which a task may first change."""
        return self.objective(images, targets)[0]

    def validation_step(self, batch: tuple[Tensor, Tensor], batch_idx: int) -> None:
        self._assess("val", *batch)

    def test_step(self, batch: tuple[Tensor, Tensor], batch_idx: int) -> None:
        self._assess("test", *batch)

    def update_scores(self, scores: MetricCollection, outputs: Any, targets: Tensor) -> None:
        """Add a batch to the `scores`."""
        scores.update(outputs.argmax(dim=1), targets.long())

    def _assess(self, stage: str, images: Tensor, targets: Tensor) -> None:
        loss, outputs = self.objective(images, targets)
        scores, mean_loss = (
            cast(MetricCollection, self.scores[stage]),
            cast(MeanMetric, self.losses[stage]),
        )
        mean_loss.update(loss, len(images))
        if loss.isfinite():
            self.update_scores(scores, outputs, targets)
        self.log(f"{stage}/loss", mean_loss)
        self.log_dict(scores)

    def configure_optimizers(self) -> Any:
        settings, trainer = self.hparams, self.trainer
        apart = settings["head_lr"] is not None or settings["layer_decay"] < 1
        head = self.head_keys() if apart else frozenset()
        groups = optimizing.parameter_groups(self, self.network, head, settings)
        clips = bool(trainer.gradient_clip_val)
        scales = getattr(trainer.precision_plugin, "scaler", None) is not None
        fused = optimizing.can_fuse(settings["optimizer"], self.device.type, clips, scales)
        optimizer = optimizing.make_optimizer(groups, settings, fused)
        if settings["schedule"] == "plateau":
            plateau = ReduceLROnPlateau(optimizer, patience=2)
            timing = {"monitor": "val/loss", "strict": False}
            return {"optimizer": optimizer, "lr_scheduler": {"scheduler": plateau, **timing}}
        if math.isinf(steps := trainer.estimated_stepping_batches) or steps < 0:
            raise InputError("The schedule needs an end: set trainer.max_epochs or max_steps.")
        schedule = optimizing.make_schedule(
            optimizer,
            settings["schedule"],
            settings["warm_up"],
            int(steps),
            settings["cycle_momentum"],
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        if not isinstance(scheduler, ReduceLROnPlateau):
            scheduler.step()

    def on_validation_end(self) -> None:
        self._validated_at = self.global_step

    def on_train_epoch_end(self) -> None:
        # Lightning would take this step after the epoch's checkpoint, and a resumed run lose it.
        schedule = self.lr_schedulers()
        if isinstance(schedule, ReduceLROnPlateau) and self._validated_at == self.global_step:
            schedule.step(float(self.trainer.callback_metrics["val/loss"]))

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        mark = {"format": checkpoints.FORMAT, "version": checkpoints.VERSION, "task": self.task}
        checkpoint["fractal_lab"] = mark
        checkpoint["epoch_losses"] = self._losses_of_ranks()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._epoch_losses = checkpoint.get("epoch_losses", self._epoch_losses)

    @torch.no_grad()
    def _check_size(self, size: int) -> None:
        try:
            self.network.eval()(torch.zeros(1, 3, size, size))
        except (AssertionError, RuntimeError, ValueError) as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"{self.backbone} cannot take images of {size} px: {cause}") from None
        self.network.train()


def _checked(normalization: Any) -> Tensor:
    """(2, 3)."""
    try:
        values = torch.tensor(normalization, dtype=torch.float32)
    except (TypeError, ValueError):
        values = torch.zeros(())
    if values.shape != (2, 3) or not (values.isfinite().all() and values[1].min() > 0):
        raise InputError(
            f"normalization must be like [[0.5,0.5,0.5],[0.5,0.5,0.5]], not {normalization!r}."
        )
    return values
