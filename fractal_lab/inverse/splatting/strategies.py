"""The two halves of the splatting paper's optimizer: Adam and simulated annealing."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from fractal_lab.errors import InputError, check_choice, check_flag, check_number, check_whole
from fractal_lab.inverse.splatting.drawing import sent
from fractal_lab.inverse.splatting.module import SplatFit


def normal_like(tensor: Tensor, rng: np.random.Generator) -> Tensor:
    """Standard normal numbers in the shape, type and place of `tensor`."""
    return sent(torch.from_numpy(rng.standard_normal(tuple(tensor.shape))).to(tensor.dtype), tensor)


@dataclass
class Descent:
    """One Adam step on the objective.

    Attributes:
        rate: The learning rate.
        decay: Let the rate fall with the temperature.
        noise: The deviation of Gaussian noise on the gradient.
    """

    rate: float = 0.01
    decay: bool = False
    noise: float = 0.0

    def __post_init__(self) -> None:
        check_number("rate", self.rate, 0, 10)
        check_number("noise", self.noise, 0)

    def step(self, fit: SplatFit, rng: np.random.Generator) -> None:
        if not len(fit.objective):
            raise InputError("Gradient descent needs an objective, but every term's weight is 0.")
        loss = fit.loss(rng)
        fit.adam.zero_grad()
        loss.backward()
        gradients = [each.grad for each in fit.maps.parameters() if each.grad is not None]
        size = torch.cat([each.flatten() for each in gradients]).square().mean().sqrt()
        # All that the CPU needs comes in one piece, since each transfer waits for a GPU.
        known = torch.cat([loss.detach()[None], size[None], fit.maps.vector()]).cpu()
        fit.note(known[0].item(), known[2:])
        if not known[1].isfinite():  # a trajectory ran away; the next draw may not
            return
        if self.noise:
            for gradient in gradients:
                gradient += self.noise * normal_like(gradient, rng)
        fit.adam.param_groups[0]["lr"] = self.rate * (fit.temperature if self.decay else 1)
        fit.adam.step()
        fit.maps.project()


@dataclass
class Annealing:
    """After `every` steps, a choice among `candidates` random neighbours; then Adam starts anew.

    Attributes:
        until: The share of the run during which it acts.
        noise: The neighbours' standard deviation at a temperature of 1.
        sharpness: The factor on the energy in the acceptance rule.
        chained: Draw a candidate around the last one accepted, as the paper's algorithm does, and
            not around the phase's start, as its code does.
        energy: The plain `mse`, or the whole `objective`.
    """

    every: int = 250
    candidates: int = 10
    until: float = 0.5
    noise: float = 0.2
    sharpness: float = 10.0
    chained: bool = False
    energy: str = "mse"

    def __post_init__(self) -> None:
        check_whole("every", self.every, 1)
        check_whole("candidates", self.candidates, 0)
        check_number("until", self.until, 0, 1)
        check_number("noise", self.noise, 0)
        check_number("sharpness", self.sharpness, 0)
        check_flag("chained", self.chained)
        check_choice("energy", self.energy, ("mse", "objective"))

    def is_due(self, taken: int, steps: int) -> bool:
        """Whether a phase follows the step numbered `taken`, counting from 1."""
        end = self.until * steps
        return taken % self.every == 0 and (taken <= end if self.chained else taken < end)

    def acceptance(self, rise: float, temperature: float) -> float:
        """The chance of moving to a candidate whose energy is higher by `rise` (equation 7)."""
        return math.exp(-self.sharpness * max(rise, 0.0) / temperature)

    def step(self, fit: SplatFit, rng: np.random.Generator) -> None:
        if not self.is_due(fit.done + 1, fit.steps):
            return
        start = current = fit.maps.vector()
        temperature = fit.temperature if self.chained else 1 - (fit.done + 1) / fit.steps
        energy = self._energy(fit, current, rng)
        for _ in range(self.candidates):
            shift = self.noise * temperature * normal_like(current, rng)
            candidate = self._energy(fit, (current if self.chained else start) + shift, rng)
            if rng.random() < self.acceptance(candidate - energy, temperature):
                current, energy = fit.maps.vector(), candidate
        fit.maps.set_vector(current)
        fit.latest = energy
        fit.adam.state.clear()
        if self.every > 1:
            fit.phases.append(fit.done + 1)

    @torch.no_grad()
    def _energy(self, fit: SplatFit, vector: Tensor, rng: np.random.Generator) -> float:
        if self.energy == "mse" or not len(fit.objective):
            return fit.energy(vector, rng)
        fit.maps.set_vector(vector)
        fit.note(fit.loss(rng).nan_to_num(math.inf).item())
        return fit.latest
