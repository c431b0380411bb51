"""Joint draws with their labels."""

from functools import cached_property

import numpy as np
import pandas as pd

from inlapy.posterior.effects import ByEffect, Effect
from inlapy.posterior.prediction import Prediction
from inlapy.posterior.row_tables import Responses
from inlapy.support import memory
from inlapy.support.arrays import Floats


class Samples(ByEffect[pd.DataFrame]):
    """Every table has a row for each draw. `samples["kappa"]` has a column for each of that effect's levels.

    `eta`, `rate` and `count` have a column for each of `rows`.
    """

    def __init__(self, effects: dict[str, Effect], prediction: Prediction) -> None:
        super().__init__(effects, self._effect)
        self._prediction, self._model = prediction, prediction.model

    @property
    def effects(self) -> "Samples":
        return self

    @property
    def rows(self) -> pd.DataFrame:
        return self._prediction.frame.table

    @cached_property
    def hyperparameters(self) -> pd.DataFrame:
        hyperparameters = self._model.hyperparameters
        return pd.DataFrame(self._prediction.draws.parameters[hyperparameters.free].T, columns=hyperparameters.index)

    @cached_property
    def eta(self) -> pd.DataFrame:
        return self._by_row(_gather(self._prediction))

    @cached_property
    def rate(self) -> pd.DataFrame:
        return self._by_row(self._model.likelihood.family.rate(self.eta.to_numpy().T))

    @cached_property
    def count(self) -> pd.DataFrame:
        """New responses, or NaN where a row's exposure is not known."""
        prediction = self._prediction
        responses, rng = Responses.of(self._model, prediction.frame), np.random.default_rng([prediction.seed, 0])
        return self._by_row(responses.simulate(self.eta.to_numpy().T, prediction.draws.parameters, rng))

    def _by_row(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values.T, columns=self.rows.index, copy=False)

    def _effect(self, effect: Effect) -> pd.DataFrame:
        draws = self._prediction.draws
        values = (
            _gather(Prediction(self._model, draws, self._prediction.seed), True)
            if effect.is_row_effect
            else draws.nodes
        )
        values = values[effect.places].T
        if effect.term.prior.unit_length:
            # A Laplace draw keeps its length only to second order.
            copies = values.reshape(len(values), effect.term.copies, -1)
            values = (copies / np.linalg.norm(copies, axis=2, keepdims=True)).reshape(values.shape)
        return pd.DataFrame(values, columns=effect.index)

    def __repr__(self) -> str:
        return f"<{self._prediction.count:,} joint draws of {', '.join(self)}, hyperparameters, eta, rate and count>"


def _gather(prediction: Prediction, row_effects: bool = False) -> Floats:
    shape = len(prediction.frame), prediction.count
    memory.check(16.0 * shape[0] * shape[1], f"{shape[1]:,} draws of {shape[0]:,} rows", "Take fewer draws or rows.")
    values = np.empty(shape)
    for rows, eta, effects in prediction.blocks():
        values[rows] = effects if row_effects else eta
    return values
