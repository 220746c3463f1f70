"""python -m loadtests.bench [MEASURE...]"""

import shutil
import sys

from loadtests.bench import measures
from loadtests.bench.beside_nginx import nginx
from loadtests.bench.ingest import ingest
from loadtests.bench.mqtt import mqtt
from loadtests.bench.scans import scans
from loadtests.bench.stage import peer

MEASURES = {
    measure.__name__: measure
    for measure in (
        measures.hits,
        measures.misses,
        scans,
        measures.radius,
        measures.refresh,
        measures.memory,
        ingest,
        mqtt,
        nginx,
    )
}


def main() -> None:
    chosen = sys.argv[1:] or list(MEASURES)
    if unknown := set(chosen) - MEASURES.keys():
        sys.exit(f"No measure is called {', '.join(unknown)}. There are: {', '.join(MEASURES)}.")
    if not shutil.which("wrk"):
        sys.exit("The benchmarks need wrk: apt-get install wrk, or brew install wrk.")
    with peer("providers") as feeds:
        for name in chosen:
            for line in MEASURES[name](feeds):
                print(line, flush=True)


main()
