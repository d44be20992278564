"""A looser bound on the input never gives a network model a worse plan."""

import json
import unittest
from pathlib import Path

from support import CommandTest

STATES = Path(__file__).resolve().parent / "cases" / "four-fifths-ill.csv"


class LooserTest(CommandTest):
    def fit(self, *options):
        source = "--graph", "er", "--simulate", "--known-graph", "--samples", 2000
        self.kmpc("fit", *source, "--method", "network", "--out", "n.json", *options)

    def plan(self, *options):
        result = self.kmpc("control", "n.json", "--states", STATES, "--json", *options)
        (step,) = json.loads(result.stdout)["rows"]
        self.assertEqual(step["status"], "optimal")
        return step

    def test_a_looser_bound_never_costs_more(self):
        self.fit()
        for problem in (("--budget", 50), ("--problem", "cost")):
            with self.subTest(problem=problem):
                bounds = 0.9, 1, 1.01, 1.2, 1e20
                costs = [self.plan(*problem, "--input-max", bound)["cost"] for bound in bounds]
                self.assertEqual(costs, sorted(costs, reverse=True))
                self.assertLess(costs[1], 0.95 * costs[0])

    def test_the_defaults_give_the_plan_for_the_full_dose(self):
        self.fit("--beta0", 0.8)
        exact = self.plan("--budget", 40, "--input-max", 0.8)
        self.assertEqual(max(exact["input"]), 0.8)
        for bound in ((), ("--input-max", 1)):
            self.assertEqual(self.plan("--budget", 40, *bound)["input"], exact["input"])


if __name__ == "__main__":
    unittest.main()
