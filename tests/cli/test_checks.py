"""What fit says of a model that cannot be trusted, and that it is silent on one that can."""

import json
import random
import unittest

from support import CommandTest


class ChecksTest(CommandTest):
    def fit(self, policy, step, *options):
        """Fits a record of x under u = policy(x), and returns the summary and the messages."""
        self.draw = random.Random(1)
        rows, x = [], 1.0
        for time in range(200):
            u = policy(x)
            rows.append([time, x, u])
            x = step(time, x, u)
        series = self.write_table("series.csv", ["t", "x", "u"], rows)
        result = self.kmpc(
            *("fit", "--series", series, "--input-columns", "u", "--dictionary", "affine"),
            *("--json", "--out", "model.json", *options),
        )
        return json.loads(result.stdout), result.stderr

    def plant(self, _time, x, u):
        return 0.8 * x + u + self.draw.gauss(0, 0.1)

    def test_healthy_data_give_no_warning(self):
        summary, messages = self.fit(lambda x: self.draw.random(), self.plant)
        self.assertNotIn("warning", messages)
        self.assertEqual(summary["unidentified_inputs"], [])
        self.assertGreater(summary["skill"], 0.5)

    def test_an_unidentified_input_is_named_saved_and_refused(self):
        states = self.write_table("x.csv", ["x"], [[1]])
        control = ["control", "model.json", "--states", states, "--problem", "cost"]
        for policy, cause in [(lambda x: 0.5, "is constant"), (lambda x: -0.6 * x, "follows from")]:
            summary, messages = self.fit(policy, self.plant)
            self.assertEqual(summary["unidentified_inputs"], ["u"])
            self.assertIn(f"input 'u' {cause}", messages)
            self.assertIn(f"input 'u' {cause}", self.kmpc("inspect", "model.json").stderr)
            self.refuses("--force", *control)
            self.kmpc(*control, "--force")

    def test_losing_to_a_naive_forecast_is_reported(self):
        def stops_in_the_end(time, x, u):
            return self.plant(time, x, u) if time < 150 else x + self.draw.gauss(0, 0.01)

        summary, messages = self.fit(lambda x: self.draw.random(), stops_in_the_end)
        self.assertLess(summary["persistence_error"], summary["held_out_error"])
        self.assertIn("loses to a naive forecast", messages)
        self.assertIn("loses to a naive forecast", self.kmpc("inspect", "model.json").stderr)

    def test_the_noise_floor_needs_several_runs(self):
        fit = ["fit", "--graph", "er", "--nodes", 12, "--simulate", "--samples", 2000, "--rbfs", 20]
        several = json.loads(self.kmpc(*fit, "--json").stdout)
        self.assertLess(several["noise_floor"], several["held_out_error"])
        self.assertGreater(several["noise_floor"], several["held_out_error"] / 2)
        self.assertIn("not known from one run", self.kmpc(*fit, "--runs", 1).stderr)


if __name__ == "__main__":
    unittest.main()
