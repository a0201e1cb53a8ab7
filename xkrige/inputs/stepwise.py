"""Covariates that vary by step, such as each day's radar rainfall."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyproj

from xkrige.errors import InputError
from xkrige.geo.raster import Raster, Sampler
from xkrige.inputs.stack import plain_labels


@dataclass(frozen=True)
class Stepwise(Raster):
    """A raster with a layer for each label. As a plain raster it is its first layer."""

    what: str
    labels: pd.Index
    layers: tuple[Raster, ...]

    def by_nearest(self) -> "Stepwise":
        layers = tuple(layer.by_nearest() for layer in self.layers)
        return replace(self, sampler=layers[0].sampler, layers=layers)

    def for_steps(self, labels: pd.Index) -> list[Raster]:
        """Return the layer of each of a stack's labels."""
        positions = self.labels.get_indexer(labels)
        if (positions < 0).any():
            raise InputError(
                f"{self.what} has no layer for {(positions < 0).sum():,} step(s), such as "
                f"{labels[positions < 0][0]!r}. Its labels run from {self.labels[0]!r} to "
                f"{self.labels[-1]!r}. Give both the same labels, or leave out those samples."
            )
        return [self.layers[position] for position in positions]


@dataclass(frozen=True)
class EachInItsStep:
    """A stepwise raster for some samples, each of which reads the layer of its own step."""

    layers: list[Raster]
    #: Each sample's position among the layers, or -1 if it has no step.
    steps: np.ndarray

    @classmethod
    def of(cls, raster: Stepwise, frame: pd.DataFrame, by: Hashable) -> "EachInItsStep":
        steps, labels = pd.factorize(frame[by])
        return cls(raster.for_steps(plain_labels(pd.Index(labels))), steps)

    @property
    def sampler(self) -> Sampler:
        return self.layers[0].sampler

    def __getitem__(self, index: np.ndarray) -> "EachInItsStep":
        return replace(self, steps=self.steps[index])

    def sample(
        self, x: np.ndarray, y: np.ndarray, z: np.ndarray | None, crs: pyproj.CRS | None
    ) -> np.ndarray:
        values = np.full(len(x), np.nan)
        for step, layer in enumerate(self.layers):
            own = self.steps == step
            values[own] = layer.sample(x[own], y[own], None if z is None else z[own], crs)
        return values
