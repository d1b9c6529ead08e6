from types import SimpleNamespace

import numpy as np
import pytest
import torch

import fractal_lab as fl
from fractal_lab.data.fractals import FractalData, FractalImages, FractalSceneData
from fractal_lab.families.ifs import IFSFamily
from fractal_lab.systems.classes import GivenClasses

SMALL = fl.ImageGenerator(16, 400)


def data(kind=FractalData, **settings):
    usual = {"classes": 5, "images": 40, "val_images": 10, "batch_size": 4, "workers": 0}
    return kind(generator=SMALL, **{**usual, **settings})


def images(loader):
    return [image.numpy().tobytes() for batch, _ in loader for image in batch]


def as_rank(module, rank=0, ranks=1, epoch=0):
    module.trainer = SimpleNamespace(world_size=ranks, global_rank=rank, current_epoch=epoch)
    return module


@pytest.mark.parametrize(("classes", "each"), [(3, 20), (20, 3)])
def test_every_class_gets_its_share_of_images(classes, each):
    labels = torch.cat(
        [y for _, y in data(classes=classes, images=classes * each).train_dataloader()]
    )
    assert labels.bincount().tolist() == [each] * classes


@pytest.mark.parametrize("cache", [0, 6])
def test_the_label_is_that_of_the_fractal_drawn(cache):
    square = fl.IFS([np.eye(2) / 2] * 4, [[0, 0], [0, 1], [1, 0], [1, 1]])
    dust = fl.IFS([np.eye(2) / 20] * 2, [[0, 0], [1, 1]])
    plain = fl.ImageGenerator(16, 3000, color=False, background=False, scale=None, blur=0)
    family = IFSFamily(plain, GivenClasses({"dust": [dust], "square": [square]}))
    samples = FractalImages(family, 60, cache=cache)
    assert all((image.mean() > 80) == label for image, label in samples)


@pytest.mark.parametrize(
    ("kind", "cache"), [(FractalData, 0), (FractalData, 4), (FractalSceneData, 4)]
)
def test_workers_ranks_epochs_and_validation_never_repeat_an_image(kind, cache):
    seen = images(data(kind, cache=cache).val_dataloader())
    for rank, epoch in [(0, 0), (1, 0), (0, 1)]:
        seen += images(
            as_rank(data(kind, cache=cache, workers=2), rank, 2, epoch).train_dataloader()
        )
    assert len(set(seen)) == len(seen) == 70


def test_without_a_cache_the_number_of_workers_changes_nothing():
    assert images(data(workers=2).train_dataloader()) == images(data().train_dataloader())


def test_the_cache_halves_the_drawing_and_holds_no_state(monkeypatch):
    module, drawn, levels = data(images=400, cache=8), [], fl.ImageGenerator.levels
    monkeypatch.setattr(
        fl.ImageGenerator, "levels", lambda *given: drawn.append(1) or levels(*given)
    )
    warm = images(module.train_dataloader())
    assert 195 <= len(drawn) <= 208
    assert data(images=400, cache=8).train_set[333][0].tobytes() == warm[333]


def test_scenes_hold_one_to_five_classes():
    counts = torch.cat(
        [y.sum(1) for _, y in data(FractalSceneData, classes=200, images=200).train_dataloader()]
    )
    assert set(counts.tolist()) == {1, 2, 3, 4, 5}


class Drawings(torch.utils.data.Dataset):
    def __len__(self):
        return 4

    def __getitem__(self, index):
        return fl.draw(fl.load("fern"), 200).sum()


@pytest.mark.slow
def test_kernels_run_in_forked_workers_after_the_parent_has_used_its_threads():
    expected = Drawings()[0]
    assert (
        list(torch.utils.data.DataLoader(Drawings(), num_workers=2, timeout=60)) == [expected] * 4
    )
    data = FractalData(classes=2, images=8, batch_size=2, workers=2)
    assert len(list(data.train_dataloader())) == 4
