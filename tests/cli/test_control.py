import json
import os
import random
import subprocess
import unittest

from support import CommandTest, parse_csv

GAINS = {"a": 0.1, "b": 0.3, "c": 0.2}


class ControlTest(CommandTest):
    """On the plant x+ = 0.5 x - gain u, which a fit recovers exactly."""

    def setUp(self):
        super().setUp()
        draw = random.Random(1)
        states = [[draw.random() for _ in GAINS] for _ in range(30)]
        inputs = [[draw.random() for _ in GAINS] for _ in range(30)]
        ends = [
            [0.5 * x - gain * u for x, u, gain in zip(*pair, GAINS.values(), strict=True)]
            for pair in zip(states, inputs, strict=True)
        ]
        for name, rows in ("X", states), ("U", inputs), ("Y", ends):
            self.write_table(f"{name}.csv", GAINS, rows)
        self.kmpc(
            *("fit", "--states", "X.csv", "--inputs", "U.csv", "--next", "Y.csv"),
            *("--method", "edmd", "--dictionary", "identity", "--out", "model.json"),
        )
        self.write_table("now.csv", ["c", "a", "b"], [[1, 1, 1]])
        self.command = "control", "model.json", "--states", "now.csv"

    def assert_input(self, expected, *arguments):
        header, rows = parse_csv(self.kmpc(*self.command, *arguments).stdout)
        self.assertEqual(header, ["c", "a", "b"])
        for label, value in zip(header, rows[0], strict=True):
            self.assertAlmostEqual(value, expected[label], places=7)

    def test_the_budget_goes_where_it_buys_most(self):
        self.assert_input({"a": 0, "b": 1, "c": 0.5}, "--budget", 1.5)
        prices = self.write_table("prices.csv", ["b", "a", "c"], [[10, 1, 1]])
        self.assert_input({"a": 0.5, "b": 0, "c": 1}, "--budget", 1.5, "--prices", prices)
        self.assert_input({"a": 0.3, "b": 0.6, "c": 0.6}, "--budget", 1.5, "--input-max", 0.6)

    def test_minimum_cost_matches_its_closed_form(self):
        # One period: (0.5 - g u)^2 + 0.5 (0.5 - g u) + 0.3 u^2 + 0.1 u.
        expected = {label: (1.5 * g - 0.1) / (2 * g * g + 0.6) for label, g in GAINS.items()}
        self.assert_input(expected, "--problem", "cost", "--horizon", 1)

    def test_a_change_is_measured_from_the_previous_input(self):
        before = self.write_table("before.csv", GAINS, [[0.1, 0.2, 0.9]])
        self.assert_input(
            {"a": 0.35, "b": 0.45, "c": 1},
            *("--budget", 3, "--previous-input", before, "--max-change", 0.25),
        )

    def test_a_cap_binds_or_is_infeasible_or_is_soft(self):
        cheap = "--problem", "cost", "--input-weight", 100
        plan = json.loads(
            self.kmpc(*self.command, *cheap, "--max-prevalence", 0.4, "--json").stdout
        )
        self.assertEqual(plan["rows"][0]["status"], "optimal")
        self.assertAlmostEqual(sum(plan["rows"][0]["predicted_states"][1]) / 3, 0.4)
        result = self.kmpc(*self.command, *cheap, "--max-prevalence", 0.1, code=3)
        self.assertIn("row 1: infeasible", result.stderr)
        self.assert_input(
            dict.fromkeys(GAINS, 1), *cheap, "--max-prevalence", 0.1, "--penalty", 1e5
        )
        self.kmpc(*self.command, "--budget", 1, "--input-min", 0.5, code=3)

    def test_groups_share_an_input_and_each_member_pays(self):
        groups = self.write("groups.csv", "node,group\nb,east\na,east\nc,west\n")
        # A unit of budget buys 0.2 in the east, and twice that in the west at half the price.
        prices = self.write_table("prices.csv", GAINS, [[1, 1, 0.5]])
        self.assert_input(
            {"a": 0.25, "b": 0.25, "c": 1}, "--budget", 1, "--prices", prices, "--groups", groups
        )
        self.write("short.csv", "node,group\na,east\nb,east\n")
        self.refuses("c", *self.command, "--budget", 1, "--groups", "short.csv")

    def test_whole_doses_report_their_gap(self):
        self.assert_input({"a": 0, "b": 1, "c": 0}, "--budget", 1.5, "--whole")
        result = self.kmpc(*self.command, "--budget", 1.5, "--whole", "--horizon", 1, "--json")
        step = json.loads(result.stdout)["rows"][0]
        self.assertAlmostEqual(step["cost"] - step["relaxed_cost"], 0.5 * GAINS["c"])
        self.assertIn("a gap of", result.stderr)
        self.refuses("--whole", *self.command, "--budget", 1, "--whole", "--input-max", "inf")

    def test_a_moving_reference_is_tracked_without_bounds(self):
        path = [[1, 1, 1], [2, 0, 1], [3, -1, 1], [4, -2, 1]]
        for rows in path, path[1:]:
            self.write_table("path.csv", GAINS, rows)
            result = self.kmpc(*self.command, "--reference", "path.csv", "--json")
            self.assertNotIn("epidemic", result.stderr)
            predicted = json.loads(result.stdout)["rows"][0]["predicted_states"]
            for found, (a, b, c) in zip(predicted, path, strict=True):
                for value, expected in zip(found, (c, a, b), strict=True):
                    self.assertAlmostEqual(value, expected, places=6)

    def test_an_epidemics_defaults_are_named(self):
        self.assertIn("--input-max 1", self.kmpc(*self.command, "--problem", "cost").stderr)

    def test_an_input_that_was_never_varied_needs_force(self):
        _, inputs = self.read_table("U.csv")
        self.write_table("U.csv", GAINS, [[a, 0.5, c] for a, _, c in inputs])
        self.kmpc(
            *("fit", "--states", "X.csv", "--inputs", "U.csv", "--next", "Y.csv"),
            *("--method", "edmd", "--dictionary", "affine", "--out", "model.json"),
        )
        self.refuses("'b' is constant", *self.command, "--budget", 1)
        self.kmpc(*self.command, "--budget", 1, "--force")

    def test_bad_input_is_refused(self):
        self.refuses("give --states", "control", "model.json", "--budget", 1)
        self.refuses("give --budget", *self.command)
        self.refuses("--input-min", *self.command, "--budget", 1, "--input-min", 2)
        self.refuses("--state-weight", *self.command, "--budget", 1, "--state-weight=-1")
        self.assertIn("no effect", self.kmpc(*self.command, "--budget", 1, "--penalty", 1).stderr)
        self.refuses("NaN", *self.command, "--budget", 1, "--prices", "nan")
        self.refuses("--horizon is '0'", *self.command, "--budget", 1, "--horizon", 0)
        self.refuses("X.csv", "control", "X.csv", "--states", "now.csv", "--budget", 1)


class OutbreakTest(CommandTest):
    """On a network model of the path a - b - c - d - e - f."""

    NODES = "abcdef"

    def fit(self, *process):
        self.write("path.txt", "a b\nb c\nc d\nd e\ne f\n")
        self.kmpc(
            *("fit", "--simulate", "--graph", "path.txt", "--known-graph", "--method", "network"),
            *("--samples", 3000, "--out", "model.json", *process),
        )

    def chosen(self, text):
        """For each row, the nodes that get a dose."""
        header, rows = parse_csv(text)
        return [{node for node, u in zip(header, row, strict=True) if u > 0.5} for row in rows]

    def test_each_episode_of_a_series_gets_a_row_and_a_stream_the_same(self):
        self.fit()
        rows = [[1, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 1]]
        self.write_table("seen.csv", ["episode", *self.NODES], [["z", *rows[0]], ["y", *rows[1]]])
        command = "control", "model.json", "--budget", 1, "--whole"
        self.assertEqual(
            self.chosen(self.kmpc(*command, "--series", "seen.csv").stdout), [{"b"}, {"e"}]
        )
        with subprocess.Popen(
            [os.environ["KMPC"], *map(str, command), "--follow"],
            cwd=self.folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as loop:

            def answer(line):
                print(line, file=loop.stdin, flush=True)
                return loop.stdout.readline()

            self.assertEqual(answer("f,e,d,c,b,a"), "f,e,d,c,b,a\n")
            self.assertEqual(answer("0,0,0,0,0,1"), "0,0,0,0,1,0\n")
            self.assertTrue(answer("0,0,seven").startswith("error"))
            self.assertEqual(answer("0,0,0,0,0,1"), "0,0,0,0,1,0\n")
        self.assertEqual(loop.returncode, 0)

    def test_a_full_dose_is_the_highest_input_in_training(self):
        self.fit("--beta0", 0.4)
        self.write_table("now.csv", self.NODES, [[0, 0, 1, 0, 0, 0]])
        command = "control", "model.json", "--states", "now.csv", "--budget", 0.8, "--whole"
        result = self.kmpc(*command)
        self.assertIn("--input-max 0.4", result.stderr)
        self.assertEqual(parse_csv(result.stdout)[1], [[0, 0.4, 0, 0.4, 0, 0]])
        self.assertEqual(max(parse_csv(self.kmpc(*command, "--input-max", 0.3).stdout)[1][0]), 0.3)
        self.assertIn("--input-max 0.4", self.kmpc(*command[:-1]).stderr)

    def test_a_model_fitted_by_groups_takes_merged_groups_and_no_split_ones(self):
        def groups(name: str, members: str) -> str:
            return self.write_table(name, ["node", "group"], zip(self.NODES, members, strict=True))

        draw = random.Random(1)
        doses = [[draw.uniform(0, 0.8) for _ in "xyz"] for _ in range(2000)]
        self.write_table("U.csv", "xyz", doses)
        self.write_table(
            "each.csv", self.NODES, [[u for u in row for _ in (0, 1)] for row in doses]
        )
        self.write_table("X.csv", self.NODES, [draw.choices((0, 1), k=6) for _ in doses])
        self.write("path.txt", "a b\nb c\nc d\nd e\ne f\n")
        plant = "simulate", "--graph", "path.txt", "--beta0", 0.8
        self.write("Y.csv", self.kmpc(*plant, "--states", "X.csv", "--inputs", "each.csv").stdout)
        self.kmpc(
            *("fit", "--states", "X.csv", "--inputs", "U.csv", "--next", "Y.csv"),
            *("--method", "network", "--known-graph", "path.txt", "--out", "model.json"),
            *("--groups", groups("wards.csv", "xxyyzz")),
        )
        self.write_table("now.csv", self.NODES, [[0, 0, 0, 0, 0, 1]])
        command = "control", "model.json", "--states", "now.csv", "--whole", "--budget"

        def plan(*options: object) -> dict[str, float]:
            header, rows = parse_csv(self.kmpc(*command, *options).stdout)
            return dict(zip(header, rows[0], strict=True))

        self.assertEqual(plan(0.8), {"x": 0, "y": 0, "z": 0.8})
        self.assertEqual(plan(0.8, "--groups", "wards.csv"), plan(0.8))
        merged = groups("merged.csv", "ppqqpp")
        self.assertEqual(plan(1.6, "--groups", merged), {"x": 0.8, "y": 0, "z": 0.8})
        self.refuses("splits the group 'y'", *command, 1, "--groups", groups("split.csv", "pppqqq"))

    def test_compartments_are_protected_weighed_and_capped(self):
        self.fit("--process", "sir")
        self.write_table("now.csv", self.NODES, ["RISSSS"])
        command = "control", "model.json", "--states", "now.csv"
        for aim in [], ["--minimise", "prevalence"], ["--state-price", 0, "--weigh", "S=-1"]:
            self.assertEqual(self.chosen(self.kmpc(*command, "--budget", 1, *aim).stdout), [{"c"}])

        def most_infected(*options):
            costly = "--problem", "cost", "--input-weight", 100, "--json"
            plan = json.loads(self.kmpc(*command, *costly, *options).stdout)
            ill = [i for i, label in enumerate(plan["state_labels"]) if label.endswith(":I")]
            return max(sum(x[i] for i in ill) for x in plan["rows"][0]["predicted_states"][1:])

        self.assertGreater(most_infected(), 0.6)
        self.assertAlmostEqual(most_infected("--cap", "I=0.51"), 0.51, places=3)
        self.assertAlmostEqual(most_infected("--max-prevalence", 0.085), 0.51, places=3)
        self.refuses("no compartment 'H'", *command, "--budget", 1, "--cap", "H=2")
        self.refuses("as in I=20", *command, "--budget", 1, "--weigh", "I")


if __name__ == "__main__":
    unittest.main()
