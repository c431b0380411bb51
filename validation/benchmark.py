"""Speed as a ratio to a peer timed in the same run, and peak memory. Run it on idle cores.

`python -m validation.benchmark [SECTION...]` runs some of: jobs, liu, tmb, start, scale, constraints.
"""

import compileall
import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from itertools import pairwise
from pathlib import Path

import pandas as pd

from validation import whole_jobs
from validation.peers import tmb
from validation.shared import ROOT, MissingData, publish, shared_path

COMMAND = [str(Path(sys.executable).with_name("inlapy"))]
UNIT = "denmark_lee_carter"
# A shared machine's speed can halve for a minute, so whatever takes seconds is timed this often.
ROUNDS = 5
# As for TMB: a cold fit, and the faster of two warm ones.
REPEATS = 3


def folder(case):
    bundled = ROOT / "tests" / "reference" / case
    return bundled if bundled.exists() else shared_path(f"reference/{case}")


def tmb_seconds(case):
    if not tmb.available():
        raise MissingData(tmb.INSTALL_HINT)
    return tmb.seconds(folder(case))


def workload(name, repeats, *arguments):
    call = [sys.executable, "-m", "validation.workloads", name, str(repeats), *map(str, arguments)]
    return json.loads(subprocess.run(call, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout)


def process(*call):
    runs = []
    for _ in range(5):
        started = time.perf_counter()
        subprocess.run(call, capture_output=True, check=True)
        runs.append(time.perf_counter() - started)
    return {"seconds": min(runs)}


def row(what, result, peer, peer_seconds, target):
    ratio = result["seconds"] / peer_seconds
    return {"what": what, "peer": peer, "peer_seconds": peer_seconds, "ratio": ratio, "target": target} | result


def beside_tmb(what, runs, target, case=UNIT):
    """The run with the median ratio. TMB is timed before and after each, so that both meet the same machine."""
    peers, results = [tmb_seconds(case)], []
    for run in runs:
        results.append(run())
        peers.append(tmb_seconds(case))
    rows = [
        row(what, result, f"TMB on {case}", (before + after) / 2, target)
        for result, (before, after) in zip(results, pairwise(peers), strict=True)
    ]
    rows.sort(key=lambda own: own["ratio"])
    return rows[len(rows) // 2] | {"runs": len(rows), "least_ratio": rows[0]["ratio"], "most_ratio": rows[-1]["ratio"]}


def against_tmb():
    lung = "lung_male_cohort"
    for case, target in ((UNIT, 0.15), (lung, 0.7)):
        yield beside_tmb(
            f"{case}, auto", [partial(workload, "reference", REPEATS, folder(case))] * ROUNDS, target, case
        )
    seeds = [partial(workload, "reference", 2, folder(lung), "mcmc", seed) for seed in range(ROUNDS)]
    yield beside_tmb(f"{lung}, mcmc", seeds, 12, lung)


def jobs():
    compile_bytecode()
    whole_jobs.warm_up(COMMAND)
    for what, (job, target, rounds) in whole_jobs.JOBS.items():
        yield beside_tmb(what, [partial(job, COMMAND)] * rounds, target)


def liu():
    for table in ("japan", "australia"):
        yield beside_tmb(f"liu, {table}", [partial(workload, "liu", 1, table)], 60)


def compile_bytecode():
    """pip compiled the peers, and does the same for any install of ours but an editable one."""
    for package in ("inlapy", "src"):
        compileall.compile_dir(ROOT / package, quiet=1)


def start_up():
    compile_bytecode()
    pandas = process(sys.executable, "-c", "import pandas")["seconds"]
    yield row("inlapy --help", process(*COMMAND, "--help"), "import pandas", pandas, 1)
    imports = process(sys.executable, "-c", "import pandas, scipy, numba")["seconds"]
    with tempfile.TemporaryDirectory() as out:
        result = process(*COMMAND, "fit", str(folder("lung_male_cohort") / "model.toml"), "--no-report", "--out", out)
    yield row("inlapy fit lung_male_cohort", result, "import pandas, scipy, numba", imports, 2.5)


def scale():
    for name, small, large, target in (("lee_carter", 40, 400, 15), ("bym", 32, 100, 30), ("liu_spatial", 4, 40, 15)):
        first, second = workload(name, 2, small), workload(name, 1, large)
        growth = {"memory_ratio": second["megabytes"] / first["megabytes"]}
        yield row(f"{name} {large}", second | growth, f"{name} {small}", first["seconds"], target)
    yield beside_tmb("liu_spatial 45", [partial(workload, "liu_spatial", 1, 45)], 40)
    yield beside_tmb("besag 50", [partial(workload, "besag", REPEATS, 50)] * ROUNDS, 0.25)


def constraints():
    for name in ("type_four", "many_groups"):
        yield {"what": name} | workload(name, 1)


SECTIONS = {"jobs": jobs, "liu": liu, "tmb": against_tmb, "start": start_up, "scale": scale, "constraints": constraints}


def main(names=()):
    for name in names or SECTIONS:
        rows = []
        try:
            for each in SECTIONS[name]():
                rows.append(each)
        except MissingData as reason:
            print(f"Left out the rest of {name}: {reason}")
        if rows:
            publish(f"benchmark_{name}", pd.DataFrame(rows))


if __name__ == "__main__":
    main(sys.argv[1:])
