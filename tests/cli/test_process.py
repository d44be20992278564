"""`simulate` and `run` for processes other than SIS."""

import csv
import io
import json
import math
import unittest

from support import CommandTest

SMALL = "--nodes", 30, "--degree", 6, "--samples", 3000, "--cases", 20, "--test-runs", 1000
ALERT = {
    "compartments": ["S", "A", "I"],
    "transitions": [
        {"from": "S", "to": "I", "rate": 0.5, "by": "I", "layer": "contact"},
        {"from": "S", "to": "A", "rate": 0.75, "by": "I", "layer": "news"},
        {"from": "I", "to": "S", "rate": 0},
    ],
}
RUNS = 4000
TOLERANCE = 4.5 * math.sqrt(0.25 / RUNS)


class ProcessTest(CommandTest):
    def shares(self, *arguments):
        """For each node and compartment, the share of the simulated runs that end there."""
        text = self.kmpc("simulate", *arguments, "--runs", RUNS).stdout
        rows = list(csv.DictReader(io.StringIO(text)))
        self.assertEqual(len(rows), RUNS)
        return lambda node, compartment: sum(row[node] == compartment for row in rows) / RUNS

    def test_rates_and_treatment_set_the_named_transitions(self):
        graph = self.write("graph.txt", "a b\nb c\n")
        states = self.write_table("X.csv", ["c", "b", "a"], [["E", "R", "I"]])
        inputs = self.write_table("U.csv", ["a", "b", "c"], [[1.5, 0, 0]])
        share = self.shares(
            *("--graph", graph, "--process", "seir", "--states", states, "--inputs", inputs),
            *("--rate", "I:R=0.5", "--rate", "E:I=3", "--treatment", "--period", 0.5),
        )
        self.assertAlmostEqual(share("a", "I"), math.exp(-1), delta=TOLERANCE)
        self.assertAlmostEqual(share("c", "E"), math.exp(-1.5), delta=TOLERANCE)
        self.assertEqual(share("b", "R"), 1)

    def test_a_process_file_runs_on_layers_with_different_nodes(self):
        share = self.shares(
            *("--process", self.write("alert.json", json.dumps(ALERT))),
            *("--layer", "contact=" + self.write("contact.txt", "a b\n")),
            *("--layer", "news=" + self.write("news.txt", "c a\nb a\n")),
            *("--states", self.write_table("X.csv", ["a", "b", "c"], [["I", "S", "S"]])),
        )
        self.assertAlmostEqual(share("b", "I"), 0.4 * (1 - math.exp(-1.25)), delta=TOLERANCE)
        self.assertAlmostEqual(share("c", "A"), 1 - math.exp(-0.75), delta=TOLERANCE)
        self.assertEqual(share("c", "I"), 0)

    def test_a_training_set_names_compartments(self):
        self.kmpc("simulate", "--process", "sir", "--nodes", 20, "--samples", 30, "--out", "data")
        for name, count in ("X", 30), ("Y", 300):
            _, *rows = csv.reader((self.folder / f"data/{name}.csv").read_text().splitlines())
            self.assertEqual(len(rows), count)
            self.assertEqual({cell for row in rows for cell in row}, {"S", "I", "R"})

    def test_faults_are_named(self):
        command = "simulate", "--graph", self.write("graph.txt", "a b\n"), "--out", "data"
        sir = *command, "--process", "sir"
        self.refuses("'sri'", *command, "--process", "sri")
        self.refuses("--rate I:R[0] is -1", *sir, "--rate", "I:R=-1")
        self.refuses("no transition 'I:X'", *sir, "--rate", "I:X=1")
        self.refuses("A:B=VALUE", *sir, "--rate", "I:R")
        self.refuses("--delta sets no rate", *command, "--process", "si", "--delta", 1)
        self.refuses('"E"', *sir, "--states", self.write_table("X.csv", ["a", "b"], [["S", "E"]]))
        alert = self.write("alert.json", json.dumps(ALERT))
        self.refuses("layer 'news'", *command, "--process", alert, "--layer", "contact=graph.txt")
        nowhere = self.write("bad.json", json.dumps({**ALERT, "compartments": ["S", "I"]}))
        self.refuses("bad.json: the transition S:A/I@news leads to", *command, "--process", nowhere)

    def test_an_sir_outbreak_is_learned_controlled_and_reported(self):
        arguments = "run", "--process", "sir", "--beta0", 0.6, "--period", 0.5, *SMALL
        result = json.loads(self.kmpc(*arguments, "--json", "--out", "out").stdout)
        errors, policies = result["prediction_error"], result["policies"]
        self.assertLess(errors["network"], errors["edmd"] / 2)
        self.assertLess(errors["edmd"], errors["reduced"])
        self.assertAlmostEqual(result["learned_rates"]["I:R"], 1, delta=0.1)
        for name in "network", "frontier":
            self.assertLess(policies[name]["infections"], policies["uniform"]["infections"] / 2)
        for shares in zip(*policies["network"]["compartments"].values(), strict=True):
            self.assertAlmostEqual(sum(shares), 1)
        for compartment in "SIR":
            self.assertTrue((self.folder / f"out/compartment_{compartment}.csv").exists())

    def test_a_process_without_inputs_is_learned_on_its_layers(self):
        process = self.write("alert.json", json.dumps(ALERT))
        layers = "--layer", "contact=er", "--layer", "news=ws", "--rate", "I:S=1", "--period", 0.5
        arguments = "run", "--process", process, *layers, *SMALL, "--out", "out"
        result = json.loads(self.kmpc(*arguments, "--json").stdout)
        self.assertEqual(list(result["policies"]), ["none"])
        self.assertAlmostEqual(result["learned_rates"]["S:A@news"], 0.75, delta=0.2)
        self.refuses("takes no input", *arguments, "--budget", 3)


if __name__ == "__main__":
    unittest.main()
