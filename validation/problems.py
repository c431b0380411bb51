"""Models and tables on which the approximation is set beside MCMC, from easy to beyond its reach."""

import hashlib
import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit

import inlapy
from inlapy.comparison import Comparison
from validation.shared import ROOT, MissingData, shared_path, third_party

CACHE = ROOT / "validation" / ".cache"
# The limits on the differences need this many effective draws.
ESS, BUDGET = 2000, 150
# Their own error is still a fifth of the limits, so a closer verdict, on either side, goes to a longer run.
CLOSE, LONGER = (0.8, 1.25), 5

LEE_CARTER = (
    "deaths ~ 0 + rw1(age, name='alpha', sum=None, prior=pc(3, 0.01)) "
    "+ iid(age, name='beta', mean=1, weights=deaths) * rw1(year, name='kappa', drift=True) + iid(age, year)"
)
WITH_COHORT = (
    "deaths ~ 0 + rw1(age, name='alpha', sum=None, prior=pc(3, 0.01)) + rw1(year - age, name='gamma') "
    "+ iid(age, name='beta', mean=1, weights=deaths) * rw2(year, name='kappa') + iid(age, year)"
)
APC = "deaths ~ 1 + rw2(age, prior=pc(3, 0.01)) + rw2(year) + rw1(year - age) + iid(age, year)"


@dataclass(frozen=True)
class Problem:
    name: str
    formula: str
    data: pd.DataFrame
    options: dict = field(default_factory=dict)

    def fit(self, method, **more):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", inlapy.InlapyWarning)
            return inlapy.fit(self.formula, self.data, method=method, **self.options, **more)

    def mcmc(self, cores=None, length=1):
        """Kept on disk, so that a change to the approximation can be judged in seconds."""
        key = hashlib.sha256(f"{self.formula}{self.options}{self.data.to_csv()}".encode()).hexdigest()[:16]
        if not (path := CACHE / f"{key}-{length}.inlapy").exists():
            CACHE.mkdir(exist_ok=True)
            self.fit("mcmc", ess=length * ESS, budget=length * BUDGET, cores=cores).save(path)
        return inlapy.load(path)

    def beside_mcmc(self, method):
        first = Comparison(self.fit(method), self.mcmc())
        is_close = CLOSE[0] < first.table["excess"].max() < CLOSE[1]
        return Comparison(first.approximate, self.mcmc(length=LONGER)) if is_close else first


def simulated():
    rng = np.random.default_rng(1)
    for mean in (0.3, 1, 3, 10):
        for sd in (0.3, 1):
            x = rng.normal(size=200)
            counts = rng.poisson(mean * np.exp(0.3 * x + sd * rng.normal(size=200)))
            data = pd.DataFrame({"y": counts, "x": x, "row": range(200)})
            yield Problem(f"Poisson-lognormal, mean {mean}, sd {sd}", "y ~ x + iid(row, prior=pc(3, 0.01))", data)
    for size in (2, 5, 20):
        for sd in (0.7, 2):
            group, x = np.repeat(np.arange(40), size), rng.normal(size=40 * size)
            outcomes = rng.binomial(1, expit(-0.5 + 0.5 * x + sd * rng.normal(size=40)[group]))
            data, formula = (
                pd.DataFrame({"y": outcomes, "x": x, "group": group}),
                "y ~ x + iid(group, prior=pc(5, 0.01))",
            )
            yield Problem(f"Binary clusters of {size}, sd {sd}", formula, data, {"family": "binomial"})
    time = np.arange(60)
    for mean in (0.2, 1, 5):
        data = pd.DataFrame({"y": rng.poisson(mean * np.exp(1.5 * np.sin(time / 12))), "time": time})
        yield Problem(f"Smooth series, mean {mean}", "y ~ 1 + rw2(time, prior=pc(3, 0.01))", data)
        yield Problem(f"Autoregressive series, mean {mean}", "y ~ 1 + ar1(time, prior=pc(3, 0.01))", data)
    for mean in (1, 20):
        counts = rng.poisson(mean * np.exp(np.sin(time / 12)) * rng.gamma(3, 1 / 3, 60))
        data, options = pd.DataFrame({"y": counts, "time": time}), {"family": "negative_binomial"}
        yield Problem(f"Negative binomial series, mean {mean}", "y ~ 1 + rw1(time)", data, options)
    for events in (2, 6, 25):
        data = pd.DataFrame({"y": [events, 30, 45], "arm": ["a", "b", "c"]})
        yield Problem(f"Three arms, {events} events in one", "y ~ arm", data)
    data = pd.DataFrame({"y": np.sin(time[:12] / 3) + 0.3 * rng.normal(size=12), "time": time[:12]})
    yield Problem("Gaussian series of 12", "y ~ 1 + rw1(time)", data, {"family": "gaussian"})


def many_hyperparameters():
    """Beyond 16, the groups' own are walked together. The last set has fewer."""
    rng = np.random.default_rng(4)
    walk, error = "rw1(time, by=group, shared=False)", "iid(time, by=group, shared=False)"
    autoregressions = "1 + rw1(time) + ar1(time, by=group, shared=False)"
    for groups, name, terms in (
        (20, "errors", f"C(group) + rw1(time) + {error}"),
        (20, "walks", f"C(group) + rw1(time) + {walk}"),
        (10, "autoregressions", autoregressions),
        (9, "walks and errors", f"C(group) + rw1(time) + {walk} + {error}"),
        (4, "autoregressions", autoregressions),
    ):
        for mean, times in ((3, 12), (30, 12), (300, 30)):
            group, time = np.divmod(np.arange(groups * times), times)
            sds, (steps, noise) = rng.uniform(0.02, 0.3, (2, groups, 1)), rng.normal(size=(2, groups, times))
            own = (name != "errors") * sds[0] * np.cumsum(steps, axis=1) / 2 + ("errors" in name) * sds[1] * noise
            counts = rng.poisson(mean * np.exp(0.3 * np.sin(time / 4) + own.ravel()))
            data = pd.DataFrame({"y": counts, "group": group, "time": time})
            yield Problem(f"{groups} groups' own {name}, mean {mean}", f"y ~ {terms}", data)


def thinned(table, share, rng, count="deaths", exposure="exposure"):
    """The same rates in a smaller population."""
    return table.assign(
        **{count: rng.binomial(table[count].round().astype(int), share), exposure: share * table[exposure]}
    )


def grouped(table, ages, years):
    keys = [table["age"] // ages * ages, table["year"] // years * years]
    return table.groupby(keys)[["deaths", "exposure"]].sum().reset_index()


def danish():
    rng, options = np.random.default_rng(2), {"exposure": "exposure"}
    testis = grouped(inlapy.datasets.load("denmark_testis_cancer").rename(columns={"cases": "deaths"}), 5, 5)
    women = grouped(inlapy.datasets.load("denmark_mortality").query("sex == 'female'"), 5, 3)
    for share in (1, 0.1):
        yield Problem(f"Danish testis x {share}, Lee-Carter", LEE_CARTER, thinned(testis, share, rng), options)
        yield Problem(f"Danish testis x {share}, age-period-cohort", APC, thinned(testis, share, rng), options)
    for share in (1, 0.02, 0.002):
        yield Problem(f"Danish women x {share}, Lee-Carter", LEE_CARTER, thinned(women, share, rng), options)
    small = thinned(women, 0.02, rng)
    hidden = small.assign(deaths=small["deaths"].mask(small["deaths"] < 10), deaths_low=0, deaths_high=9)
    yield Problem("Danish women x 0.02, under 10 suppressed", APC, hidden, options)


def from_third_parties():
    rng, options, germany = np.random.default_rng(3), {"exposure": "exposure"}, third_party("germany_cancer.csv")
    for site, sex in (("lung", "male"), ("lung", "female"), ("stomach", "female")):
        table = germany.query("site == @site and sex == @sex")
        for share in (1, 0.03, 0.002):
            name = f"German {sex} {site} x {share}"
            yield Problem(f"{name}, Lee-Carter", LEE_CARTER, thinned(table, share, rng), options)
            if share > 0.01:
                yield Problem(f"{name}, with cohort", WITH_COHORT, thinned(table, share, rng), options)
    options = {"exposure": "expected", "graphs": {"graph": shared_path("data/third_party/graphs/scotland.graph")}}
    for share in (1, 0.15):
        lip = thinned(third_party("scotland_lip.csv"), share, rng, "cases", "expected")
        for term in ("bym2", "leroux"):
            yield Problem(f"Scottish lip x {share}, {term}", f"cases ~ outdoor + {term}(region)", lip, options)
    options = {"family": "binomial", "exposure": "n"}
    yield Problem("Seeds", "r ~ x1 + x2 + I(x1 * x2) + iid(plate)", third_party("seeds.csv"), options)


def calibration_problems():
    yield from simulated()
    yield from many_hyperparameters()
    yield from danish()
    try:
        yield from from_third_parties()
    except MissingData as reason:
        print(f"Left out the third-party tables: {reason}")
