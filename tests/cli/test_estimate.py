import math
import os
import random
import subprocess
import unittest

from support import CommandTest, parse_csv


class EstimateTest(CommandTest):
    def fit(self, *options):
        """A path a - b - c, and a pair of nodes apart from it."""
        self.write("graph.txt", "a b\nb c\nd e\n")
        self.kmpc(
            *("fit", "--simulate", "--graph", "graph.txt", "--known-graph", "--method", "network"),
            *("--period", 0.5, "--samples", 2000, "--out", "model.json", *options),
        )

    def estimate(self, text, *options):
        """The printed rows, by label."""
        self.write("X.csv", text)
        result = self.kmpc("estimate", "model.json", "--series", "X.csv", *options)
        header, rows = parse_csv(result.stdout)
        return [dict(zip(header, row, strict=True)) for row in rows]

    def test_the_first_row_follows_bayes_rule_in_the_order_of_the_file(self):
        self.fit()
        test = ("--sensitivity", 0.8, "--specificity", 0.9, "--prior", 0.2)
        (row,) = self.estimate("e,d,c,b,a\n1,0,,,\n", *test)
        self.assertEqual(list(row), ["e", "d", "c", "b", "a"])
        self.assertAlmostEqual(row["e"], 0.16 / (0.16 + 0.08), places=6)
        self.assertAlmostEqual(row["d"], 0.04 / (0.04 + 0.72), places=6)
        self.assertAlmostEqual(row["a"], 0.2, places=6)

    def test_inputs_gaps_and_episodes_are_followed(self):
        self.fit()
        self.write("U.csv", "a,b,c,d,e\n" + "1,1,1,1,1\n" * 2 + "0,0,0,0,0\n" + "1,1,1,1,1\n" * 2)
        table = "episode,t,a,b,c,d,e\nx,0,1,0,0,0,0\ny,0,0,0,0,1,0\n"
        table += "x,1,,,,,\ny,1,,,,,\ny,3,,,,,\n"
        rows = self.estimate(table, "--inputs", "U.csv")
        # Under full protection nodes only recover, at the rate 2.
        self.assertAlmostEqual(rows[2]["a"], math.exp(-1), delta=0.02)
        self.assertAlmostEqual(rows[2]["b"], 0, delta=0.01)
        self.assertAlmostEqual(rows[3]["d"], math.exp(-1), delta=0.02)
        self.assertAlmostEqual(rows[4]["d"], math.exp(-3), delta=0.01)

    def test_a_positive_test_informs_neighbours_and_with_smoothing_the_past(self):
        self.fit()
        table = "a,b,c,d,e\n,,,,\n{},,,,\n"
        positive = self.estimate(table.format(1), "--prior", 0.2)
        negative = self.estimate(table.format(0), "--prior", 0.2)
        self.assertGreater(positive[1]["b"], negative[1]["b"] + 0.1)
        self.assertEqual(positive[0], negative[0])
        smoothed = self.estimate(table.format(1), "--prior", 0.2, "--smooth")
        self.assertGreater(smoothed[0]["a"], 0.5)
        self.assertEqual(smoothed[1], positive[1])

    def test_compartments_are_named(self):
        self.fit("--process", "sir", "--rate", "I:R=1")
        rows = self.estimate("a,b,c,d,e\nI,S,S,R,S\n,,,,\n")
        self.assertEqual(len(rows[0]), 15)
        self.assertAlmostEqual(rows[0]["d:R"], 1)
        self.assertAlmostEqual(rows[1]["a:R"], 1 - math.exp(-0.5), delta=0.03)
        self.assertAlmostEqual(sum(rows[1][f"b:{name}"] for name in "SIR"), 1, places=5)
        self.write("X.csv", "a,b,c,d,e\nI,S,Q,R,S\n")
        self.refuses('"Q"', "estimate", "model.json", "--series", "X.csv")

    def test_the_node_most_worth_testing_is_the_one_at_risk(self):
        self.fit()
        self.write("X.csv", "a,b,c,d,e\n0,0,0,1,1\n")
        result = self.kmpc("estimate", "model.json", "--series", "X.csv", "--test-next", 2)
        header, *rows = [line.split(",") for line in result.stdout.splitlines()]
        self.assertEqual(header, ["episode", "rank", "node"])
        self.assertEqual({row[2] for row in rows}, {"d", "e"})

    def test_a_linear_plant_is_estimated_from_one_output(self):
        chance = random.Random(1)
        rows = [[1.0, 0.0, 0.0]]
        for _ in range(60):
            y, v, u = rows[-1]
            rows.append([0.9 * y + 0.3 * v, 0.8 * v - 0.3 * y + u, chance.uniform(-1, 1)])
        self.write_table("plant.csv", ["y", "v", "u"], rows)
        self.kmpc("fit", "--series", "plant.csv", "--input-columns", "u", "--out", "model.json")
        found = self.estimate("y,u\n" + "".join(f"{y},{u}\n" for y, _, u in rows[20:]))
        self.assertAlmostEqual(found[-1]["v"], rows[-1][1], delta=0.01)

    def test_bad_input_is_named(self):
        self.fit()
        self.write("X.csv", "a,b,c,d,e\n0,0,0,1,1\n0,0,7,0,0\n")
        command = ("estimate", "model.json", "--series", "X.csv")
        self.refuses("--sensitivity", *command, "--sensitivity", 80)
        self.refuses("--prior", *command, "--prior", 2)
        self.refuses('row 2 holds 7 for "c"', *command)

    def test_follow_answers_each_row_at_once_and_outlives_a_bad_one(self):
        self.fit()
        command = [os.environ["KMPC"], "control", "model.json", "--follow", "--budget", "1"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, cwd=self.folder, text=True, **pipes) as process:

            def ask(line):
                process.stdin.write(line + "\n")
                process.stdin.flush()
                return process.stdout.readline().strip()

            self.assertEqual(ask("a,b,c,d,e"), "a,b,c,d,e")
            first = ask("1,0,0,0,0")
            for bad in ("1,0", "1,0,0,0,x", "0,0,0,0,2"):
                self.assertTrue(ask(bad).startswith("error: "))
            second = ask(",,,0,0")
        self.assertEqual(process.returncode, 0)
        self.assertGreater(float(first.split(",")[1]), 0.9)
        self.assertGreater(float(second.split(",")[1]), 0.9)  # It remembers that a was infected.

        # The same history as a series gives the same input.
        self.write("X.csv", "a,b,c,d,e\n1,0,0,0,0\n,,,0,0\n")
        self.write("U.csv", f"a,b,c,d,e\n{first}\n0,0,0,0,0\n")
        series = ("--series", "X.csv", "--inputs", "U.csv")
        _, (inputs,) = parse_csv(self.kmpc("control", "model.json", *series, "--budget", 1).stdout)
        for planned, followed in zip(inputs, second.split(","), strict=True):
            self.assertAlmostEqual(planned, float(followed), delta=0.05)


if __name__ == "__main__":
    unittest.main()
