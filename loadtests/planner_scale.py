"""How the planner's work grows with the number of active sources.

Every source is read alone and in a group of four, and every one's load then rises tenfold, so that all
must be planned again. Only the planner runs: no query is answered.
"""

import asyncio
import random
import time

from acoca.agent.planner.policy import Planner
from acoca.config import Config, LiveConfig
from acoca.domain.context import Source
from acoca.interfaces.agent import AdmissionRequest, Demand, Read

SIZES = (100, 1_000, 10_000)
GROUP = 4
LIFETIME_S = 30
SLAS = {
    f"sla{n}": {"freshness": 0.6 + 0.05 * n, "deadline": 1 - 0.1 * n, "price": 1, "penalty": 2}
    for n in range(8)
}
PROVIDER = {"type": "Car", "url": "http://cars.invalid/{vin}", "attributes": {"at": {"lifetime": LIFETIME_S}}}


def demand(rng: random.Random, reads: list[Read], count: int, now: float) -> list[Demand]:
    groups = [tuple(reads[start : start + GROUP]) for start in range(0, len(reads), GROUP)]
    kinds = [(read,) for read in reads] + groups
    return [Demand(kind, rng.choice(list(SLAS)), count, count, now, now) for kind in kinds]


async def longest_turn_s(work: asyncio.Task[object]) -> float:
    longest_s = 0.0
    while not work.done():
        began = time.process_time()
        await asyncio.sleep(0)
        longest_s = max(longest_s, time.process_time() - began)
    return longest_s


async def measure(size: int) -> tuple[float, float]:
    rng = random.Random(1)
    planner = Planner(LiveConfig(Config.model_validate({"slas": SLAS, "providers": {"cars": PROVIDER}})), 0.0)
    reads = [Read(Source("cars", "", (str(n),)), ("at",), LIFETIME_S, True) for n in range(size)]
    for read in reads:
        await planner.admit(
            AdmissionRequest(read.source, 1, 0.0, rng.uniform(0.8, 1.2), 0.0, 300_000, False), 1.0
        )
    for now in (10.0, 20.0, 30.0):
        await planner.observe(demand(rng, reads, 3, now), now)
    risen = demand(rng, reads, 30, 40.0)
    began = time.process_time()
    work = asyncio.create_task(planner.observe(risen, 40.0))
    turn_s = await longest_turn_s(work)
    assert len(work.result()) == size
    return time.process_time() - began, turn_s


def main() -> None:
    print("sources  all planned again  per source  ratio  longest turn")
    first_s = None
    for size in SIZES:
        total_s, turn_s = asyncio.run(measure(size))
        first_s = first_s or total_s / size
        print(
            f"{size:7,} {total_s:16.3f} s {total_s / size * 1e6:8.0f} µs"
            f" {total_s / size / first_s:6.2f} {turn_s * 1e3:10.1f} ms"
        )


if __name__ == "__main__":
    main()
