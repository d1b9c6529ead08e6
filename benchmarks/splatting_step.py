"""A step of the splatting optimizer at the paper's settings, beside that of another checkout.

usage: splatting_step.py [OTHER_CHECKOUT [METHOD]]

Each runs in a process of its own, in turn, from the same maps and random numbers. It needs
AlexNet's weights.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

_ROUNDS, _STEPS = 2, 3


def measure(name: str) -> None:
    import fractal_lab as fl
    from fractal_lab.cli.config import build, compose
    from fractal_lab.inverse.splatting.module import SplatFit

    method = build(compose("invert", [f"method={name}"]).method)
    target = fl.draw(fl.load("maple").fitted(1.5), method.size)
    maps = method.parameterization(10, np.random.default_rng(0))
    parts = (method.trajectories, method.splats, method.objective, [], method.steps, 0)
    fit = SplatFit(target, maps, *parts)
    (loss := fit.loss(np.random.default_rng(0))).backward()
    gradient, seconds = [x for each in maps.parameters() for x in each.grad.flatten().tolist()], []
    for step in range(_STEPS):
        began = time.perf_counter()
        method.strategies["descent"].step(fit, np.random.default_rng(step))
        seconds.append(time.perf_counter() - began)
    print(json.dumps({"loss": loss.item(), "gradient": gradient, "seconds": seconds[1:]}))


def main(other: str | None = None, name: str = "paper") -> None:
    checkouts = [str(Path(__file__).resolve().parents[1]), *([other] if other else [])]
    runs = [[] for _ in checkouts]
    for _ in range(_ROUNDS):
        for own, checkout in zip(runs, checkouts, strict=True):
            command, env = [sys.executable, __file__, "--measure", name], {"PYTHONPATH": checkout}
            own.append(json.loads(subprocess.check_output(command, env=os.environ | env)))
    seconds = [np.median([run["seconds"] for run in own]) for own in runs]
    print(f"A step takes {1e3 * seconds[0]:.0f} ms.")
    if other:
        ours, theirs = (own[0] for own in runs)
        gap = np.linalg.norm(np.subtract(ours["gradient"], theirs["gradient"]))
        print(
            f"The other's takes {1e3 * seconds[1]:.0f} ms: {seconds[1] / seconds[0]:.1f} times as "
            f"long. The losses differ by {abs(ours['loss'] / theirs['loss'] - 1):.0e} of their "
            f"size, and the gradients by {gap / np.linalg.norm(theirs['gradient']):.0e}."
        )


if __name__ == "__main__":
    measure(sys.argv[2]) if sys.argv[1:2] == ["--measure"] else main(*sys.argv[1:])
