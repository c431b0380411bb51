"""Independent effects."""

import numpy as np
import pandas as pd

from inlapy.formula.frame import Frame
from inlapy.formula.syntax import Node
from inlapy.latent.levels import levels_present, match_levels
from inlapy.latent.penalties import Penalties
from inlapy.latent.prior import Context, Extension, Prior


class Iid(Prior, name="iid"):
    """Q = I / sd^2 over the combinations of the indices that are present."""

    independent_levels = True

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        if not call.arguments:
            raise call.error("iid() needs at least one index, as in iid(age, year).")
        self.levels = levels_present(context.frame, self.indices)
        self.penalties = Penalties.diagonal(np.ones(self.level_count))

    def extension(self, frame: Frame) -> Extension:
        found = match_levels(levels_present(frame, self.indices), [frame.labels(index) for index in self.indices])
        # In order of appearance, so that appending rows leaves the draws of earlier ones unchanged.
        codes, distinct = pd.factorize(found)
        size = len(distinct)
        return Extension(codes, size, lambda _: (lambda nodes: np.zeros((size, nodes.shape[1])), lambda noise: noise))
