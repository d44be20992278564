"""Control of an ordinary plant: tables by period, blocks, offsets, instability and small units."""

import json
import math
import os
import subprocess
import unittest
from pathlib import Path

from room import RoomTest, advance, heating, hour
from support import CommandTest, parse_csv

CASES = Path(__file__).resolve().parent / "cases"


class PlantTest(RoomTest):
    def setUp(self):
        super().setUp()
        self.fit()
        self.still = "--disturbances", self.write("d.csv", "outdoor,sun\n0,0\n")
        self.start = "--states", self.write("x.csv", "20"), *self.still, "--problem", "track"

    def table(self, label, *values):
        name = f"{len(list(self.folder.iterdir()))}.csv"
        return self.write_table(name, [label], [[value] for value in values])

    def test_each_term_of_the_inputs_may_have_a_row_for_each_period(self):
        free = "--state-weight", 0
        rising = self.table("heater", 1, 2, 4)
        # The last row holds.
        for expected, *options in (
            ([1, 2, 4, 4], *free, "--input-weight", 1, "--input-reference", rising),
            ([-1, -2, -4, -4], *free, "--input-weight", 0.5, "--input-price", rising),
            ([4, 2, 1, 1], *free, "--input-weight", rising, "--input-price=-8"),
            ([1, 2, 4, 4], *free, "--input-weight", 1, "--input-min", rising),
            ([1, 2, 4, 4], "--reference", 99, "--input-max", rising),
            ([1, 3, 7, 11], "--reference", 99, "--max-change", rising),
            ([4, 2, 1, 1], "--reference", 99, "--budget", 4, "--prices", rising),
            ([1, 2, 4, 4], "--reference", 99, "--budget", self.table("most", 1, 2, 4)),
            ([4, 5.5, 6, 6.25], *free, "--input-price=-2", "--change-weight", rising),
        ):
            with self.subTest(options):
                self.assert_close(self.plan(*self.start, "--horizon", 4, *options)["u"], expected)

    def test_a_term_of_the_states_starts_with_the_present_unless_it_fills_the_horizon(self):
        for values in (0, 21, 22, 23), (21, 22, 23):
            rising = self.table("room", *values)
            for expected, *options in (
                ([21, 22, 23], "--reference", rising),
                ([21, 22, 23], "--state-min", rising),
                ([21, 22, 23], "--reference", 99, "--state-max", rising),
                ([-21, -22, -23], "--state-weight", 0.5, "--state-price", rising),
                ([1 / 21, 1 / 22, 1 / 23], "--state-weight", rising, "--state-price=-2"),
            ):
                with self.subTest((values, options)):
                    self.assert_close(self.plan(*self.start, *options)["x"][1:], expected)

    def test_follow_moves_on_through_a_tariff_that_lists_only_its_changes(self):
        tariff = self.write_table("p.csv", ["time", "heater"], [[hour(0), -1], [hour(7), -3]])
        rows = "time,room\n" + "".join(f"{hour(k)},20\n" for k in range(5, 9))
        cost = "--problem", "track", "--state-weight", 0, "--input-weight", 0.5, "--input-price"
        self.assert_close(self.follow(rows, *self.still, *cost, tariff), [1, 1, 3, 3])
        plain = self.table("heater", -1, -2, -3)
        self.assert_close(self.follow(rows, *self.still, *cost, plain), [1, 2, 3, 3])

    def test_times_that_cannot_place_a_table_are_not_dropped_in_silence(self):
        def warns(times):
            tariff = self.write_table("p.csv", ["time", "heater"], [[time, 1] for time in times])
            plan = self.plan(*self.start, "--input-price", tariff)
            return "has times but no dates" in plan["messages"]

        for times in ["07:00", "22:00"], [0, 1, 7], [46051.5, 46051.75, 46052]:
            self.assertTrue(warns(times), times)
        self.assertFalse(warns([1, 2, 3]))

    def test_blocks_hold_the_input_and_set_the_horizon(self):
        track = *self.start, "--reference", 25, "--input-weight", 1, "--blocks"
        inputs = self.plan(*track, "1,1,2,4")["u"]
        self.assertEqual([inputs.count(u) for u in dict.fromkeys(inputs)], [1, 1, 2, 4])
        self.assertEqual(len(self.plan(*track, "1,2", "--horizon", 6)["u"]), 6)
        self.refuses("--horizon is 3", "control", "m.json", *track, "2,2", "--horizon", 3)
        for blocks in "1,0", "1,,2", "1.5", "2,":
            self.refuses("--blocks", "control", "m.json", *track, blocks)

    def test_a_quadratic_penalty_softens_a_limit(self):
        # u^2 + 4 (20 - 18 - u / 2)^2 is least at u = 2.
        cost = "--state-weight", 0, "--input-weight", 1, "--quadratic-penalty", 4
        self.assert_close(
            self.plan(*self.start, *cost, "--state-min", 20, "--horizon", 1)["u"], [2]
        )

    def offset(self, *options):
        """The last miss of 21 and the messages, with a weak heater and an open window."""
        command = os.environ["KMPC"], "control", "m.json", "--follow", "--reference", "21"
        rest = "--input-weight", "0.1", "--horizon", "10", *options
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        with subprocess.Popen([*command, *rest], cwd=self.folder, text=True, **pipes) as loop:
            print("outdoor,room,sun", file=loop.stdin, flush=True)
            loop.stdout.readline()
            room = 18
            for _ in range(150):
                print(f"5,{room},0", file=loop.stdin, flush=True)
                room = advance(room, 0.7 * float(loop.stdout.readline()), 5, 0) - 0.3
            return abs(room - 21), loop.communicate()[1]

    def test_offset_free_control_meets_the_reference_or_says_that_it_cannot(self):
        self.assertGreater(self.offset()[0], 0.5)
        for options in (), ("--method", "bilinear"), ("--delays", 1):
            self.fit(*options)
            miss, messages = self.offset("--offset-free")
            self.assertLess(miss, 0.001 * 21, options)
            self.assertNotIn("warning", messages)
        _, messages = self.offset("--offset-free", "--input-max", "1")
        self.assertEqual(messages.count("cannot be reached"), 1)

    def test_offset_free_control_of_a_series_and_of_a_state(self):
        track = "--offset-free", "--reference", 20, "--input-weight", 5
        plan = self.plan(*self.start, *track)
        self.assert_close(plan["input"], [heating(20, 20, 0, 0)])
        self.assertIn("no history", plan["messages"])
        # The room rests at 20 under more heat than the model needs for that.
        self.write("now.csv", "room,heater,outdoor,sun\n" + "20,5,0,0\n" * 100)
        self.assert_close(self.plan("--series", "now.csv", *track)["input"], [5], delta=0.01)
        self.refuses("--problem track", "control", "m.json", "--follow", *track, "--problem=cost")

    def test_each_sensor_has_its_own_noise(self):
        self.kmpc(
            *("fit", "--series", "log.csv", "--state-columns", "room,outdoor"),
            *("--dictionary", "identity", "--out", "two.json"),
        )
        self.write("now.csv", "room,outdoor\n20,5\n20,5\n30,15\n")
        estimate = "estimate", "two.json", "--series", "now.csv", "--process-noise", 0.1, "--noise"
        result = self.kmpc(*estimate, self.write("noise.csv", "outdoor,room\n3,0\n"))
        room, outdoor = parse_csv(result.stdout)[1][-1]
        self.assertAlmostEqual(room, 30)
        self.assertNotAlmostEqual(outdoor, 15, delta=1)
        self.refuses("--noise", *estimate, self.write("noise.csv", "room\n1\n"))


class CasesTest(CommandTest):
    def first_input(self, *options, states=CASES / "one.csv"):
        track = "--states", states, "--problem", "track", "--input-weight", 1
        result = self.kmpc("control", CASES / "unstable.json", *track, *options)
        return parse_csv(result.stdout)[1][0][0]

    def test_an_unstable_plant_gets_the_input_of_the_riccati_equation(self):
        # For x' = 1.5 x + u with unit weights, P^2 - 2.25 P - 1 = 0.
        cost = (2.25 + math.sqrt(2.25**2 + 4)) / 2
        limits = "--input-min=-2", "--input-max=2", "--state-min=-5", "--state-max=5"
        for options in (
            ("--horizon", 40),
            ("--horizon", 40, *limits),
            ("--horizon", 200, *limits),
            ("--horizon", 1, "--riccati-terminal-cost"),
        ):
            self.assertAlmostEqual(self.first_input(*options), -1.5 * cost / (1 + cost), delta=1e-6)

    def test_a_lone_row_of_numbers_is_a_state(self):
        unit = self.first_input()
        for text in "20", "20\n", "1\n", "0\n", "2024\n", "-3\n", "2.5\n":
            found = self.first_input(states=self.write("x.csv", text))
            self.assertAlmostEqual(found, float(text) * unit, delta=1e-6)
        predict = "predict", CASES / "small-units.json", "--inputs", self.write("u.csv", "7")
        self.kmpc(*predict, "--states", self.write("x.csv", "20,21"))
        self.refuses("has 3 columns", *predict, "--states", self.write("x.csv", "1,2,3"))
        self.refuses("no row of data", *predict, "--states", self.write("x.csv", "p,v"))

    def test_a_limit_in_small_units_is_a_limit(self):
        command = "control", CASES / "small-units.json", "--states", CASES / "small-state.csv"
        track = *command, "--problem", "track", "--horizon", 10, "--input-max", 0.3
        self.kmpc(*track, "--input-min=-0.3", "--state-max", 5e-10, code=3)
        for unit in 1, 1e-9:
            budget = "--prices", unit, "--budget", 0.1 * unit
            self.kmpc(*track, *budget, "--input-min", 0.2, code=3)
            result = self.kmpc(*track, *budget, "--input-min=-0.3", "--reference", 1e-8)
            self.assertAlmostEqual(parse_csv(result.stdout)[1][0][0], 0.1, delta=1e-6)


class FullDoseTest(CommandTest):
    GRAPH = ("--graph", "er", "--nodes", 12, "--degree", 4, "--samples", 600)

    def assert_default_bound(self, bound):
        self.write_table("x.csv", range(12), [[int(node % 5 > 0) for node in range(12)]])
        for problem in ("--budget", 5), ("--problem", "cost"):
            command = "control", "m.json", "--states", "x.csv", *problem
            plain = self.kmpc(*command).stdout
            self.assertEqual(plain, self.kmpc(*command, "--input-max", bound).stdout)
            if "--budget" in problem:
                self.assertNotEqual(plain, self.kmpc(*command, "--input-max", 0.9 * bound).stdout)

    def test_the_default_bound_is_what_the_process_can_use(self):
        for method in ("--method", "network", "--known-graph"), ("--rbfs", 30):
            fit = "fit", *self.GRAPH, "--simulate", *method, "--out", "m.json"
            self.kmpc(*fit, "--beta0", 0.8)
            self.assert_default_bound(0.8)
        # The paper's narrow range of training serves its problems from 0 to 1.
        self.kmpc(*fit, "--input-min", 0.3, "--input-max", 0.8)
        self.assert_default_bound(1)

    def test_tables_and_files_without_limits_show_it_by_their_highest_input(self):
        self.kmpc("simulate", *self.GRAPH, "--beta0", 0.8, "--out", ".")
        tables = "--states", "X.csv", "--inputs", "U.csv", "--next", "Y.csv"
        self.kmpc("fit", *tables, "--rbfs", 30, "--out", "m.json")
        self.assert_default_bound(0.8)
        saved = json.loads((self.folder / "m.json").read_text())
        self.assertEqual(saved["version"], 1)
        del saved["input_limits"]
        self.write("m.json", json.dumps(saved))
        self.assert_default_bound(0.8)


if __name__ == "__main__":
    unittest.main()
