"""Speed as a ratio to a peer timed in the same run, and peak memory. Run it on idle cores.

`python -m validation.benchmark [SECTION...]` runs some of: jobs, liu, tmb, start, scale, constraints.
"""

import compileall
import json
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import pandas as pd

from validation import whole_jobs
from validation.peers import tmb
from validation.shared import ROOT, MissingData, publish, shared_path

COMMAND = [str(Path(sys.executable).with_name("inlapy"))]


def folder(case):
    bundled = ROOT / "tests" / "reference" / case
    return bundled if bundled.exists() else shared_path(f"reference/{case}")


@cache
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


def against_tmb():
    for case, target in (("denmark_lee_carter", 0.15), ("lung_male_cohort", 0.7)):
        yield row(f"{case}, auto", workload("reference", 5, folder(case)), "TMB", tmb_seconds(case), target)
    runs = [workload("reference", 2, folder("lung_male_cohort"), "mcmc", seed) for seed in range(5)]
    median = sorted(runs, key=lambda run: run["seconds"])[2]
    yield row("lung_male_cohort, mcmc", median, "TMB", tmb_seconds("lung_male_cohort"), 12)


def in_units(what, result, target):
    return row(what, result, "TMB on Denmark", tmb_seconds("denmark_lee_carter"), target)


def jobs():
    compile_bytecode()
    whole_jobs.warm_up(COMMAND)
    for what, (job, target) in whole_jobs.JOBS.items():
        yield in_units(what, job(COMMAND), target)


def liu():
    for table in ("japan", "australia"):
        yield in_units(f"liu, {table}", workload("liu", 1, table), 60)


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
    yield in_units("liu_spatial 45", workload("liu_spatial", 1, 45), 40)
    yield in_units("besag 50", workload("besag", 3, 50), 0.25)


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
