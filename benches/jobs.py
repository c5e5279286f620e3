"""Times `spn`, Ciw and SimPy on three queues, to equal accuracy: 1% at 3.3 standard errors.

    pip install ciw simpy && python3 benches/jobs.py target/release/spn

`spn` solves each to that, on one thread. The others run `RUNS` independent histories, and their time is projected by
the square of the error that is left. The time of their warm-up is not counted.
"""

import json
import math
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ciw
import simpy

RUNS = 40
CUSTOMERS = 10_000
WARM_UP = 0.1


@dataclass
class Queue:
    """Poisson arrivals, and service that is exponential with the mean 1."""

    name: str
    load: float
    servers: int
    measure: str
    statistic: Callable[[list[float]], float]
    patience: float | None = None

    def horizon(self) -> float:
        return CUSTOMERS / self.load

    def model(self) -> str:
        quits = f"transition Quit: call in Queue -> none after deterministic({self.patience}) servers infinite;"
        return f"""token Call; place Queue: Call, Talk: Call, Free = {self.servers};
            transition Arrive: none -> Queue after exponential(rate: {self.load});
            transition Answer: call in Queue, Free -> Talk(call) immediate;
            transition End: call in Talk -> Free after exponential(rate: 1) servers infinite;
            {quits if self.patience else ""}
            tally wait {{ on Answer{", Quit" if self.patience else ""}: call.waited; }}
            measure value = steady({self.measure});"""


QUEUES = [
    Queue("M/M/1 at 0.7, mean wait", 0.7, 1, "mean(wait)", statistics.fmean),
    Queue("M/M/10 at 7.5, p99", 7.5, 10, "quantile(wait, 0.99)", lambda waits: statistics.quantiles(waits, n=100)[-1]),
    Queue(
        "M/M/20+D at 21, late",
        21,
        20,
        "probability(wait > 0.1)",
        lambda waits: statistics.fmean(wait > 0.1 for wait in waits),
        patience=0.5,
    ),
]


def by_ciw(queue: Queue, seed: int) -> list[float]:
    ciw.seed(seed)
    reneging = {"reneging_time_distributions": [ciw.dists.Deterministic(queue.patience)]} if queue.patience else {}
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(queue.load)],
        service_distributions=[ciw.dists.Exponential(1.0)],
        number_of_servers=[queue.servers],
        **reneging,
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(queue.horizon())
    return [own.waiting_time for own in simulation.get_all_records() if own.arrival_date > WARM_UP * queue.horizon()]


def by_simpy(queue: Queue, seed: int) -> list[float]:
    draw, world, waits = random.Random(seed).expovariate, simpy.Environment(), []
    servers = simpy.Resource(world, queue.servers)

    def call() -> Generator[Any, Any, None]:
        start = world.now
        with servers.request() as request:
            yield request | world.timeout(queue.patience) if queue.patience else request
            if start > WARM_UP * queue.horizon():
                waits.append(world.now - start)
            if request.triggered:
                yield world.timeout(draw(1.0))

    def arrivals() -> Generator[Any, Any, None]:
        while True:
            yield world.timeout(draw(queue.load))
            world.process(call())

    world.process(arrivals())
    world.run(queue.horizon())
    return waits


def projected(simulate: Callable[[Queue, int], list[float]], queue: Queue, right: float) -> float:
    start = time.perf_counter()
    values = [queue.statistic(simulate(queue, seed)) for seed in range(RUNS)]
    seconds = (time.perf_counter() - start) * (1 - WARM_UP)
    error = 3.3 * statistics.stdev(values) / math.sqrt(RUNS)
    if abs(statistics.fmean(values) - right) > 2 * error + 0.01 * right:
        raise RuntimeError(f"{simulate.__name__} disagrees on {queue.name}")
    return seconds * (error / (0.01 * right)) ** 2


def by_spn(spn: str, queue: Queue) -> tuple[float, float]:
    """The seconds, and the value."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.spn"
        path.write_text(queue.model())
        start = time.perf_counter()
        command = [spn, "run", str(path), "--threads", "1", "--format", "json"]
        results = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    return time.perf_counter() - start, results["measures"][0]["points"][0]["value"]


def main(spn: str) -> None:
    print("| queue | `spn` | Ciw, projected | SimPy, projected | ratio to the quicker |\n" + "| --- " * 5 + "|")
    for queue in QUEUES:
        ours, value = by_spn(spn, queue)
        others = [projected(simulate, queue, value) for simulate in (by_ciw, by_simpy)]
        cells = " | ".join(f"{seconds:.0f} s" for seconds in others)
        print(f"| {queue.name} | {ours:.2g} s | {cells} | {min(others) / ours:.0f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
