"""What every trained network shares: its backbone, its optimizer and its checkpoint's mark."""

import math
import sys
from collections.abc import Sequence
from typing import Any, ClassVar, cast

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.trainer.states import TrainerFn
from torch import Tensor, nn
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau
from torchmetrics import MeanMetric, MetricCollection

from fractal_lab.compat.networks import backbone_for
from fractal_lab.compat.origins import data_origin
from fractal_lab.data.base import ImageData
from fractal_lab.data.index.trained import TrainedOn
from fractal_lab.errors import InputError, check_whole
from fractal_lab.models.nets import backbones, own_backbone
from fractal_lab.models.nets.batch_norm import share_norms_rightly
from fractal_lab.models.optimizers import optimizing
from fractal_lab.models.settings import (
    GROUPS,
    Inputs,
    NetworkSettings,
    Optimization,
    with_group_fields,
)
from fractal_lab.models.task import Task
from fractal_lab.models.weights import checkpoints
from fractal_lab.models.weights.pretrained import (
    DEFAULT_BACKBONE,
    Mismatch,
    find_weights,
    load_body,
)
from fractal_lab.training.averaging import MovingAverage
from fractal_lab.training.display import DescribeData
from fractal_lab.training.resuming import ExactResume

# torchvision's, so that exported weights take the input that other code gives them.
MEAN, DEVIATION = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
_STAGES = ("val", "test")

TASKS: dict[str, type["Learner"]] = {}
"""Each task that has been defined. A checkpoint names one of these, never a class to import."""


class Learner(Task):
    """A backbone with a task. `forward` takes uint8 images (B, size, size, 3).

    Each field of the three groups is an argument too, such as `lr=0.01`, and a key of `hparams`.

    Args:
        size: Pixels a side.
        classes: The names of the outputs.
        outputs: Their number, where they have no names.
        backbone: A torchvision name, `timm/NAME`, or a module from normalized images
            (B, 3, size, size) to features (B, D). By default that of `pretrained`, or resnet50.
        pretrained: A file of weights to take all but the head from, the name of shipped weights,
            or `imagenet`.
        seed: With the step and the rank, seeds dropout.

    Attributes:
        origin: What the weights were trained on, here and in any run that they began from.
        picture_rows: While this is a list, a test adds each image's `picture_scores` to it.
    """

    needs_shared_norms: ClassVar[bool] = False
    """Whether batch statistics that each rank keeps for itself would spoil the task."""
    mean: Tensor
    deviation: Tensor
    picture_rows: list[dict[str, Any]] | None = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "task" in vars(cls):
            TASKS[cls.task] = cls

    @with_group_fields
    def __init__(
        self,
        size: int,
        classes: Sequence[str] = (),
        outputs: int | None = None,
        backbone: str | nn.Module | None = None,
        pretrained: str | None = None,
        seed: int = 0,
        inputs: Inputs = Inputs(),
        network_settings: NetworkSettings = NetworkSettings(),
        optimization: Optimization = Optimization(),
    ) -> None:
        super().__init__()
        check_whole("size", size, 1, 8192)
        self.classes, self.size = [str(name) for name in classes], size
        self.optimization = optimization
        # Those of the subclasses, whose frames lie beyond `with_group_fields`. All must be plain,
        # or the checkpoint would not load.
        spare = ["pretrained", "outputs", "kinds", "backbone", "optimizer", "schedule", *GROUPS]
        self.save_hyperparameters(ignore=spare, frame=sys._getframe(2), logger=False)
        self.hparams.update(size=size, classes=self.classes, seed=seed)
        self.hparams.update(vars(inputs) | vars(network_settings) | optimization.plain())
        self._build_network(backbone, pretrained, outputs or len(classes))
        if network_settings.freeze:
            for key, parameter in self.network.named_parameters():
                parameter.requires_grad_(key in self.head_keys())
        mean, deviation = _checked(self.hparams["normalization"] or (MEAN, DEVIATION))
        self.register_buffer("mean", 255 * mean, persistent=False)
        self.register_buffer("deviation", 255 * deviation, persistent=False)
        self._validated_at = -1
        self._epoch_losses = torch.zeros(2)  # the sum and the number of the finite ones

    def _build_network(self, backbone: Any, pretrained: str | None, outputs: int) -> None:
        settings, module = self.hparams, backbone if isinstance(backbone, nn.Module) else None
        name = backbone if module is None else own_backbone.name_of(module)
        if module is not None and (settings["drop_path"] or settings["backbone_args"]):
            raise InputError("Give drop_path and backbone_args to your module's own constructor.")
        if weights := pretrained and find_weights(pretrained, name):
            name = backbone_for(name, weights.backbone)
            settings["normalization"] = settings["normalization"] or weights.normalization
            if module is None:
                settings["backbone_args"] = settings["backbone_args"] or weights.options
        self.backbone = settings["backbone"] = name or DEFAULT_BACKBONE
        size = settings["view"] or self.size
        if module is None:
            rate, given = settings["drop_path"], settings["backbone_args"]
            options = backbones.with_drop_path(str(self.backbone), rate, given)
            self.network = backbones.create(self.backbone, outputs, size, options)
            body, head = self.network, self.head_keys() if weights else frozenset()
        else:
            self.network = own_backbone.WithHead(module, outputs, size)
            body, head = module, frozenset()
        self.origin: dict[str, Any] = dict(weights.trained_on or {}) if weights else {}
        self.stored_decoder = weights.decoder if weights else None
        if weights:
            try:
                load_body(body, head, weights.state)
            except Mismatch as error:
                raise InputError(
                    f"{pretrained} does not hold a {self.backbone} for {size} px: {error}. Set "
                    "model.backbone and the size to match it."
                ) from None
        self._check_size(size)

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

    def configure_callbacks(self) -> list[pl.Callback]:
        """What the task needs for a right result under any trainer."""
        callbacks: list[pl.Callback] = [ExactResume(), DescribeData()]
        if decay := self.hparams["ema"]:
            device = self.trainer.strategy.root_device
            callbacks.append(MovingAverage(device, decay, self.hparams["ema_warm_up"]))
        return callbacks

    def setup(self, stage: str) -> None:
        optimizing.check_whole_network(self.trainer.strategy)
        share_norms_rightly(self.trainer.strategy)
        if data := self._data():
            data.keep_from_scoring(self.origin)
        if stage == "fit":
            self._note_training_data()
        attached = self.trainer.callbacks  # type: ignore[attr-defined]
        for callback in Learner.configure_callbacks(self):  # a subclass may have left them out
            if not any(isinstance(each, type(callback)) for each in attached):
                attached.insert(0, callback)
                callback.setup(self.trainer, self, stage)
        if self.hparams["channels_last"]:
            self.to(memory_format=torch.channels_last)
        if self.hparams["compile"]:
            self.network.compile()  # in place, so the checkpoint's keys stay

    def _note_training_data(self) -> None:
        """Add the data of the run that now begins to the `origin`."""
        if data := self._data():
            trained = TrainedOn.read(self.origin) | TrainedOn.read(data.origin)
            self.origin = data.origin | trained.stored() if trained.pictures else data.origin

    def _attached_trainer(self) -> pl.Trainer | None:
        try:
            return self.trainer
        except RuntimeError:  # as under `load_from_checkpoint`
            return None

    def _data(self) -> ImageData | None:
        data = getattr(self._attached_trainer(), "datamodule", None)
        return data if isinstance(data, ImageData) else None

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
        self._assess_and_log("val", *batch)

    def test_step(self, batch: tuple[Tensor, Tensor], batch_idx: int) -> None:
        self._assess_and_log("test", *batch)

    def predict_step(self, batch: Tensor | Sequence[Tensor], batch_idx: int) -> Any:
        return self(batch if isinstance(batch, Tensor) else batch[0])

    def update_scores(self, scores: MetricCollection, outputs: Any, targets: Tensor) -> None:
        """Add a batch to the `scores`."""
        scores.update(outputs.argmax(dim=1), targets.long())

    def assess(self, stage: str, images: Tensor, targets: Tensor) -> None:
        """Add a batch to the loss and the scores of the `stage`."""
        loss, outputs = self.objective(images, targets)
        cast(MeanMetric, self.losses[stage]).update(loss, len(images))
        if loss.isfinite():
            self.update_scores(cast(MetricCollection, self.scores[stage]), outputs, targets)
        if self.picture_rows is not None:
            self.picture_rows += self.picture_scores(outputs, targets)

    def _assess_and_log(self, stage: str, images: Tensor, targets: Tensor) -> None:
        self.assess(stage, images, targets)
        self.log(f"{stage}/loss", cast(MeanMetric, self.losses[stage]))
        self.log_dict(cast(MetricCollection, self.scores[stage]))

    def configure_optimizers(self) -> Any:
        settings, trainer = dict(self.hparams), self.trainer
        for name in ("optimizer", "schedule"):
            if callable(factory := getattr(self.optimization, name)):
                settings[name] = factory
        apart = settings["head_lr"] is not None or settings["layer_decay"] < 1
        head = self.head_keys() if apart else frozenset()
        clips = bool(trainer.gradient_clip_val)
        scales = getattr(trainer.precision_plugin, "scaler", None) is not None
        fused = optimizing.can_fuse(settings["optimizer"], self.device.type, clips, scales)
        settings |= optimizing.rate_and_decay(settings)
        groups = optimizing.parameter_groups(self, self.network, head, settings)
        optimizer = optimizing.make_optimizer(groups, settings, fused)
        schedule = optimizing.lightning_schedule(optimizer, settings, trainer)
        return {"optimizer": optimizer, "lr_scheduler": schedule}

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        if isinstance(scheduler, ReduceLROnPlateau):
            return
        if isinstance(scheduler, LRScheduler):
            scheduler.step()
        elif self.hparams["schedule_interval"] == "epoch":  # timm's must be told the time
            scheduler.step(self.current_epoch + 1)
        else:
            scheduler.step_update(self.global_step)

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
        checkpoint["data_origin"] = self.origin
        checkpoint["epoch_losses"] = self._losses_of_ranks()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._epoch_losses = checkpoint.get("epoch_losses", self._epoch_losses)
        self.origin = data_origin(checkpoint, getattr(self._attached_trainer(), "ckpt_path", None))
        if (data := self._data()) and self.trainer.state.fn == TrainerFn.FITTING:
            data.resume(self.origin)
            self._note_training_data()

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
