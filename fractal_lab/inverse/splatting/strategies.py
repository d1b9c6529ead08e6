"""The two halves of the splatting paper's optimizer: Adam and simulated annealing."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from fractal_lab.errors import InputError, check_choice, check_flag, check_number, check_whole
from fractal_lab.inverse.splatting.drawing import to_device_of
from fractal_lab.inverse.splatting.module import SplatFit


def normal_like(tensor: Tensor, rng: np.random.Generator) -> Tensor:
    """Return standard normal numbers from `rng`, with the shape, dtype and device of `tensor`."""
    numbers = torch.from_numpy(rng.standard_normal(tuple(tensor.shape)))
    return to_device_of(numbers.to(tensor.dtype), tensor)


@dataclass
class Descent:
    """A strategy: gradient descent on the objective, with Adam.

    Attributes:
        rate: The learning rate.
        decay: Whether the rate falls with the fit's temperature, in a line to 0.
        noise: The standard deviation of Gaussian noise that is added to the gradient.
    """

    rate: float = 0.01
    decay: bool = False
    noise: float = 0.0

    def __post_init__(self) -> None:
        check_number("rate", self.rate, 0, 10)
        check_number("noise", self.noise, 0)

    def step(self, fit: SplatFit, rng: np.random.Generator) -> None:
        """Note the loss of the `fit`, and take one Adam step, with random numbers from `rng`.

        Raises:
            InputError: If the objective has no term.
        """
        if not len(fit.objective):
            raise InputError("Gradient descent needs an objective, but every term's weight is 0.")
        loss = fit.loss(rng)
        fit.adam.zero_grad()
        loss.backward()
        gradients = [each.grad for each in fit.maps.parameters() if each.grad is not None]
        gradient_rms = torch.cat([each.flatten() for each in gradients]).square().mean().sqrt()
        # All that the CPU needs comes in one piece, since each transfer waits for a GPU.
        on_cpu = torch.cat([loss.detach()[None], gradient_rms[None], fit.maps.vector()]).cpu()
        fit.note(loss=on_cpu[0].item(), vector=on_cpu[2:])
        gradient_is_finite = on_cpu[1].isfinite()
        if not gradient_is_finite:  # a trajectory ran away; the next draw may not
            return
        if self.noise:
            for gradient in gradients:
                gradient += self.noise * normal_like(gradient, rng)
        fit.adam.param_groups[0]["lr"] = self.rate * fit.temperature if self.decay else self.rate
        fit.adam.step()
        fit.maps.project()


@dataclass
class Annealing:
    """A strategy: phases of simulated annealing, after each of which Adam starts anew.

    Attributes:
        every: The number of steps from one phase to the next.
        candidates: How many random neighbours are tried in a phase.
        until: The share of the run during which there are phases.
        noise: The standard deviation of a neighbour's raw numbers, at a temperature of 1.
        sharpness: The factor on the energy in the acceptance rule.
        chained: Whether a candidate is drawn around the last one accepted, as the paper's algorithm
            has it, and not around the phase's start, as its code does.
        energy: What judges a candidate: the plain `mse`, or the whole `objective`.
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
        """Return whether a phase follows step number `taken`, counted from 1, out of `steps`."""
        end = self.until * steps
        is_in_time = taken <= end if self.chained else taken < end
        return taken % self.every == 0 and is_in_time

    def acceptance(self, rise: float, temperature: float) -> float:
        """Return the probability of moving to a candidate, by the paper's equation 7.

        Args:
            rise: By how much its energy exceeds the present one. With 0 or less it is always taken.
            temperature: Above 0. The higher it is, the more readily a rise is accepted.
        """
        return math.exp(-self.sharpness * max(rise, 0.0) / temperature)

    def step(self, fit: SplatFit, rng: np.random.Generator) -> None:
        """Run a phase on the maps of the `fit` if one is due, with random numbers from `rng`."""
        taken = fit.done + 1
        if not self.is_due(taken, fit.steps):
            return
        start = fit.maps.vector()
        temperature = fit.temperature if self.chained else 1 - taken / fit.steps
        current = start
        energy = self._energy(fit, current, rng)
        for _ in range(self.candidates):
            centre = current if self.chained else start
            candidate = centre + self.noise * temperature * normal_like(current, rng)
            candidate_energy = self._energy(fit, candidate, rng)
            if rng.random() < self.acceptance(candidate_energy - energy, temperature):
                current = fit.maps.vector()  # the candidate, as the maps have projected it
                energy = candidate_energy
        fit.maps.set_vector(current)
        fit.latest = energy
        fit.adam.state.clear()
        if self.every > 1:
            fit.phases.append(taken)

    @torch.no_grad()
    def _energy(self, fit: SplatFit, vector: Tensor, rng: np.random.Generator) -> float:
        """Set the maps of the `fit` to a `vector` of raw numbers, and return their energy."""
        if self.energy == "mse" or not len(fit.objective):
            return fit.energy(vector, rng)
        fit.maps.set_vector(vector)
        fit.note(fit.loss(rng).nan_to_num(math.inf).item())
        return fit.latest
