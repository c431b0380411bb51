"""Draws of each row's own noise e, of which a part was drawn with its site's z. See `Skewed.skew`."""

import numpy as np

from inlapy.inference.gaussian.sites import Covariances, Sites
from inlapy.support.arrays import Floats, Integers
from inlapy.support.numerics import TINY
from inlapy.support.parallel import cached_property


class SiteNoise:
    """e_i = Cov(e_i, z) pull + sd_i (n_i - u_i sum_j u_j n_j), for standard normals n and the rows j of i's site.

    u_i^2 is the row's share of the variance of all the noise in z, so the second part adds nothing to z. Rows are asked
    for in any blocks, and so each n_i has a random stream of its own. `components` has that of each draw.
    """

    def __init__(self, sites: Sites, components: Integers, component_count: int, seed: int) -> None:
        self.sites = sites
        self.components = components
        self.seed = seed
        self.pulls = np.zeros((len(sites), len(components)))
        self.covariances = np.zeros((len(sites.rows), component_count))
        self.root_shares = np.zeros((len(sites.rows), component_count))

    def record(self, component: int, covariances: Covariances) -> None:
        sites = self.sites
        self.covariances[:, component] = covariances.noise[sites.rows, sites.labels]
        variances = self.covariances[:, component] * covariances.weights[sites.rows, sites.labels]
        self.root_shares[:, component] = np.sqrt(variances / (sites.membership @ variances + TINY)[sites.labels])

    def draw(self, rows: Integers, sds: Floats, rng: np.random.Generator) -> Floats:
        """`sds` has a column for each of the first draws."""
        noise = sds * rng.standard_normal(sds.shape)
        count = sds.shape[1]
        for at in np.flatnonzero(np.isin(rows, self.sites.rows)):
            place = int(np.searchsorted(self.sites.rows, rows[at]))
            site = self.sites.labels[place]
            left_open = self._normals(place) - self.root_shares[place, self.components] * self._sums[site]
            with_site = self.covariances[place, self.components] * self.pulls[site]
            noise[at] = with_site[:count] + sds[at] * left_open[:count]
        return noise

    def _normals(self, place: int) -> Floats:
        return np.random.default_rng([self.seed, place]).standard_normal(len(self.components))

    @cached_property
    def _sums(self) -> Floats:
        sums = np.zeros(self.pulls.shape)
        for place, site in enumerate(self.sites.labels):
            sums[site] += self.root_shares[place, self.components] * self._normals(place)
        return sums
