"""kmpc fit --method network on a record, and what inspect and predict make of it."""

import csv
import io
import json
import math
import random
import unittest

from support import CommandTest, parse_csv

NODES = list("abcdef")
RING = list(zip(NODES, NODES[1:] + NODES[:1], strict=True))
FIT = ("fit", "--method", "network", "--sweeps", 60, "--out", "m.json")


def outbreaks(count, days, missing=0.0):
    """SIR on a ring, with infection 0.6 (1 - u), recovery 0.3, and one input for each half."""
    chance = random.Random(1)
    states, inputs = [], []
    for episode in range(count):
        state = dict.fromkeys(NODES, "S") | {chance.choice(NODES): "I"}
        for day in range(days):
            levels = [chance.random(), chance.random()]
            cells = ["" if chance.random() < missing else state[node] for node in NODES]
            states.append([episode, day, *cells])
            inputs.append(levels)
            time = 0
            while True:
                rates = [0.3 * (state[node] == "I") for node in NODES]
                for pair in RING:
                    for source, target in (pair, pair[::-1]):
                        if (state[source], state[target]) == ("I", "S"):
                            at = NODES.index(target)
                            rates[at] += 0.6 * (1 - levels[at // 3])
                time += chance.expovariate(sum(rates)) if any(rates) else math.inf
                if time > 1:
                    break
                node = chance.choices(NODES, rates)[0]
                state[node] = "I" if state[node] == "S" else "R"
    return states, inputs


class RecordTest(CommandTest):
    def test_outbreaks_with_holes_give_arcs_rates_predictions_and_a_report(self):
        states, inputs = outbreaks(250, 7, missing=0.1)
        self.write_table("X.csv", ["episode", "day", *NODES], states)
        self.write_table("U.csv", ["east", "west"], [row[::-1] for row in inputs])
        halves = [[node, "west" if node < "d" else "east"] for node in NODES]
        self.write_table("groups.csv", ["node", "group"], halves)
        data = ("--series", "X.csv", "--inputs", "U.csv", "--groups", "groups.csv")
        result = self.kmpc(*FIT, *data, "--process", "sir", "--json", "--report", "report")
        self.assertIn("learned by likelihood", result.stderr)
        found = {(e["kind"], e["transition"]): e for e in json.loads(result.stdout)["estimates"]}
        for key, truth in {
            ("rate", "S:I"): 0.6,
            ("input", "S:I"): -0.6,
            ("rate", "I:R"): 0.3,
        }.items():
            self.assertAlmostEqual(found[key]["mean"], truth, delta=0.3 * abs(truth))
            self.assertLess(found[key]["lower"], found[key]["upper"])
        self.assertIn("beside replays", (self.folder / "report/report.html").read_text("utf-8"))

        edges = list(csv.DictReader(io.StringIO(self.kmpc("inspect", "m.json", "--edges").stdout)))
        self.assertEqual(
            {(edge["from"], edge["to"]) for edge in edges}, {*RING, *(pair[::-1] for pair in RING)}
        )

        self.write_table("today.csv", NODES[::-1], [list("RRRRRI")])
        self.write_table("plan.csv", ["west", "east"], [[1, 1]])
        start = ("predict", "m.json", "--states", "today.csv", "--inputs", "plan.csv")
        header, rows = parse_csv(self.kmpc(*start).stdout)
        self.assertEqual(header[:2], ["f:S", "e:S"])
        self.assertAlmostEqual(rows[0][header.index("a:I")], math.exp(-0.3), delta=0.05)
        header, rows = parse_csv(self.kmpc(*start, "--bands", "--steps", 3).stdout)
        self.assertEqual([row[0] for row in rows], [0, 1, 2, 3])
        self.assertAlmostEqual(rows[3][header.index("died_out")], 1 - math.exp(-0.9), delta=0.08)

    def test_a_single_row_says_that_nothing_was_learned(self):
        self.write_table("X.csv", NODES, [list("ISSSSS")])
        result = self.kmpc(*FIT, "--series", "X.csv", "--report", "report")
        self.assertIn("no episode has two rows", result.stderr)
        self.assertNotIn("replays", (self.folder / "report/report.html").read_text("utf-8"))

    def test_bad_records_and_options_are_named(self):
        self.write_table("X.csv", ["a", "b"], [["I", "S"], ["R", ""], ["S", "I"]])
        fit = (*FIT, "--series", "X.csv", "--process")
        self.refuses('in row 3, node "a" has gone from R to S', *fit, "sir")
        self.refuses("--sensitivity is 1.2", *fit, "sirs", "--sensitivity", 1.2)
        self.refuses(
            "no better than a guess", *fit, "sirs", "--sensitivity", 0.4, "--specificity", 0.5
        )
        self.refuses("--groups needs --inputs", *fit, "sirs", "--groups", "X.csv")


if __name__ == "__main__":
    unittest.main()
