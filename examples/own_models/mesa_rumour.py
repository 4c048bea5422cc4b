"""A rumour of a shortage spreads among Mesa agents. Does it follow its mean-field recursion?

Each day, everyone who has not heard it talks to one person at random, who passes it on with some
chance if they knew it that morning.
"""

import mesa

import stockout

DAYS, FIRST_SHARE, TELLING = 10, 0.2, 0.5


class Person(mesa.Agent):
    def __init__(self, model):
        super().__init__(model)
        self.knows = self.hears = self.random.random() < FIRST_SHARE

    def talk(self):
        if not self.knows and self.random.choice(self.model.people).knows:
            self.hears = self.random.random() < TELLING

    def sleep(self):
        self.knows = self.hears


class Village(mesa.Model):
    def __init__(self, size, seed):
        super().__init__(rng=seed)
        self.people = [Person(self) for _ in range(size)]

    def step(self):
        self.agents.do("talk")
        self.agents.do("sleep")


def rumour(agents, seed):
    village, shares = Village(agents, seed), []
    for _ in range(DAYS):
        village.step()
        shares.append(sum(person.knows for person in village.people) / agents)
    return {"informed": shares}


def limit():
    share, shares = FIRST_SHARE, []
    for _ in range(DAYS):
        share += TELLING * share * (1 - share)
        shares.append(share)
    return {"informed": shares}


if __name__ == "__main__":
    outcome = stockout.verify_model(rumour, limit(), [50, 500, 5_000], out=True)
    print(outcome.summary[0], outcome.folder, sep="\n")
