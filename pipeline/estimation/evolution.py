"""Differential evolution on the unit cube, also for costs that change each time they are asked for."""

import numpy as np

from pipeline.geometry import Array

STEP_RANGE = 0.5, 1.0  # of the factor on differences, drawn anew for each trial
CROSSOVER = 0.9  # chance that a coordinate comes from the mutant
LEAST_SPREAD = 0.005  # keeps a population able to follow a noisy or drifting optimum


def first_population(start: Array, size: int, rng: np.random.Generator) -> Array:
    """The start, and a Latin hypercube over the whole range."""
    strata = np.array([rng.permutation(size - 1) for _ in start]).T
    return np.vstack([start, (strata + rng.random(strata.shape)) / (size - 1)])


def trial_points(population: Array, costs: Array, rng: np.random.Generator) -> Array:
    """For each parent x: x + F (good − x) + F (a − b), with `good` from the best quarter, then crossover."""
    size, dimension = population.shape
    good = population[rng.choice(np.argsort(costs)[: max(size // 4, 1)], size)]
    first = rng.integers(size, size=size)
    second = (first + rng.integers(1, size, size=size)) % size
    step = rng.uniform(*STEP_RANGE, (size, 1))
    mutants = population + step * (good - population + population[first] - population[second])
    crossed = rng.random(population.shape) < CROSSOVER
    crossed[np.arange(size), rng.integers(dimension, size=size)] = True
    trials = np.where(crossed, mutants, population)
    walls = np.clip(trials, 0, 1)
    return np.where(trials == walls, trials, (population + walls) / 2)


class NoisyEvolution:
    """One generation for each window. Parents are scored again beside their trials, so luck does not last."""

    def __init__(self, start: Array, size: int, rng: np.random.Generator) -> None:
        self._rng, self.mean = rng, start
        self._parents = first_population(start, size // 2, rng)
        self._costs = np.zeros(size // 2)

    @property
    def spread(self) -> Array:
        return self._parents.std(axis=0)

    def propose(self) -> Array:
        trials = trial_points(self._parents, self._costs, self._rng)
        trials = np.clip(trials + LEAST_SPREAD * self._rng.standard_normal(trials.shape), 0, 1)
        return np.vstack([self._parents, trials])

    def learn(self, points: Array, costs: Array) -> None:
        (parents, trials), (old, new) = np.split(points, 2), np.split(costs, 2)
        self._parents, self._costs = np.where((new < old)[:, None], trials, parents), np.minimum(old, new)
        self.mean = self._parents.mean(axis=0)
