"""Machines break and queue for repair in SimPy. Does the share working follow its fluid limit?

Each machine breaks at rate 1, and one repairer in ten machines mends at rate 4. The repairers soon
have a queue, and from then on the working share x follows x' = 0.4 - x.
"""

import math
import random

import simpy

import stockout

CREW_SHARE, REPAIR_RATE, END = 0.1, 4.0, 2.0


def repairs(agents, seed):
    draws, clock = random.Random(seed), simpy.Environment()
    crew = simpy.Resource(clock, capacity=round(CREW_SHARE * agents))

    def machine():
        while True:
            yield clock.timeout(draws.expovariate(1.0))
            with crew.request() as turn:
                yield turn
                yield clock.timeout(draws.expovariate(REPAIR_RATE))

    for _ in range(agents):
        clock.process(machine())
    clock.run(until=END)
    return {"working": 1 - (crew.count + len(crew.queue)) / agents}


def limit():
    # Until every repairer is busy, the broken share is (1 - exp(-speed t)) / speed.
    speed, floor = 1 + REPAIR_RATE, CREW_SHARE * REPAIR_RATE
    all_busy = -math.log(1 - speed * CREW_SHARE) / speed
    return {"working": floor + (1 - CREW_SHARE - floor) * math.exp(all_busy - END)}


if __name__ == "__main__":
    outcome = stockout.verify_model(repairs, limit(), [30, 300, 3_000], out=True)
    print(outcome.summary[0], outcome.folder, sep="\n")
