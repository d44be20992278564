"""Rows are placed in time in one way, by --series and by --follow."""

import datetime
import json
import math
import random
import unittest

from support import CommandTest, parse_csv


def day(row):
    return datetime.date(2024, 1, 1) + datetime.timedelta(row)


class FollowTest(CommandTest):
    def follow(self, rows, *options):
        """The plan or the error for each row, and the messages."""
        result = self.kmpc("control", "m.json", "--follow", "--json", *options, rows=rows)
        lines = result.stdout.splitlines()
        plans = [x if x.startswith("error") else json.loads(x)["rows"][0] for x in lines]
        return plans, result.stderr

    def plan(self, rows, inputs, *options):
        files = "--series", self.write("now.csv", rows), "--inputs", self.write("u.csv", inputs)
        result = self.kmpc("control", "m.json", *files, "--json", *options)
        return json.loads(result.stdout)["rows"][0]

    def fit_decay(self, days=1):
        """x' = 0.9 x + u, from rows that are so many days apart."""
        chance, x, rows = random.Random(1), 1, []
        for row in range(40):
            rows.append([day(days * row), x, chance.uniform(-1, 1)])
            x = 0.9 * x + rows[-1][2]
        series = "--series", self.write_table("train.csv", ["date", "x", "u"], rows)
        self.kmpc(
            "fit", *series, "--input-columns", "u", "--dictionary", "identity", "--out", "m.json"
        )

    def periods(self, times, *options):
        """The periods between the first time and each later one, as the decay shows them."""
        rows = "date,x\n" + "".join(f"{time},{1 if time == times[0] else ''}\n" for time in times)
        idle = "--problem", "track", "--input-min", 0, "--input-max", 0
        plans, _ = self.follow(rows, *idle, *options)
        return [
            "error" if "error" in plan else round(math.log(plan["predicted_states"][0][0], 0.9), 3)
            for plan in plans[1:]
        ]

    def test_follow_crosses_the_days_between_rows(self):
        self.fit_decay()
        dates = "2024-03-01", "2024-03-05", "2024-03-05", "2024-03-02", "soon", "2024-03-06"
        self.assertEqual(self.periods(dates), [4, "error", "error", "error", 5])
        self.assertEqual(self.periods(dates, "--ignore-time"), [1, 2, 3, 4, 5])
        self.assertEqual(self.periods(["20240228", "20240302"]), [3])
        self.assertEqual(self.periods(["2024-W09", "2024-W10"]), [7])
        self.assertEqual(self.periods(["03/01/2024", "03/03/2024", "03/14/2024"]), [2, 13])
        self.assertEqual(self.periods(["01/03/2024", "03/03/2024", "14/03/2024"]), [2, 13])
        self.assertEqual(self.periods(["03/01/2024", "03/02/2024"], "--day-first"), [31])

    def periods_of_series(self, times):
        """The periods from the first time to the last, by --series."""
        rows = "date,x\n" + "".join(f"{time},{1 if time == times[0] else ''}\n" for time in times)
        idle = "--problem", "track", "--input-min", 0, "--input-max", 0
        plan = self.plan(rows, "u\n" + "0\n" * len(times), *idle)
        return round(math.log(plan["predicted_states"][0][0], 0.9), 3)

    def test_longer_steps_are_crossed_by_their_days(self):
        self.fit_decay()
        self.assertEqual(self.periods_of_series(["2024-01-01", "2024-02-01", "2024-03-01"]), 60)
        self.assertEqual(self.periods_of_series([day(k) for k in (0, 7, 14, 15, 22)]), 22)

    def test_months_do_not_drift_on_a_weekly_model(self):
        self.fit_decay(days=7)
        months = [f"2024-{month:02}-01" for month in range(1, 13)]
        self.assertEqual(self.periods_of_series(months), 48)
        self.assertEqual(self.periods(months)[-1], 48)

    def test_other_times_go_by_their_usual_step(self):
        self.fit_decay()
        self.assertEqual(self.periods([0, 5, 10.2, 25, 0, 5]), [1, 2, 5, 0, 1])
        self.assertEqual(self.periods(["10:00", "10:15", "10:45"]), [1, 3])
        _, messages = self.follow("t,x\n0,1\n5,\n", "--problem", "track")
        self.assertIn("usual step of the rows, 5", messages)
        plans, messages = self.follow("day,x\nfirst,1\nsecond,\n", "--problem", "track")
        self.assertEqual([plan["status"] for plan in plans], ["optimal"] * 2)
        self.assertIn("neither a number nor a date", messages)

    def test_an_outbreak_moves_on_over_a_gap_as_in_a_series(self):
        chance, ill, rows, doses = random.Random(2), [1, 0, 0], [], []
        for row in range(300):
            rows.append([day(row), *ill])
            doses.append([chance.random() for _ in ill])
            risks = [0.02 + 0.2 * sum(ill) * (1 - dose) for dose in doses[-1]]
            ill = [int(chance.random() < (0.7 if ill[k] else risks[k])) for k in range(3)]
        self.write_table("train.csv", ["date", *"abc"], rows)
        self.write_table("doses.csv", "abc", doses)
        data = "--series", "train.csv", "--inputs", "doses.csv"
        self.kmpc("fit", *data, "--method", "network", "--out", "m.json")
        costs = []
        for date in "2024-01-02", "2024-02-29":
            rows = f"date,a,b,c\n2024-01-01,1,1,0\n{date},,,\n"
            (first, second), _ = self.follow(rows, "--budget", 1)
            applied = "a,b,c\n" + (",".join(map(str, first["input"])) + "\n") * 2
            whole = self.plan(rows, applied, "--budget", 1)
            beliefs = (plan["predicted_states"][0] for plan in (second, whole))
            for by_follow, by_series in zip(*beliefs, strict=True):
                self.assertAlmostEqual(by_follow, by_series, delta=1e-9)
            costs.append(second["cost"])
        self.assertLess(costs[1], 0.8 * costs[0])

    def test_counts_go_on_from_the_fit_as_in_a_series(self):
        chance, cases, rows, closures = random.Random(3), [20, 30], [], []
        for row in range(40):
            rows.append([day(row), *cases])
            closures.append([chance.random()])
            growth = 1.35 * math.exp(-0.5 * closures[-1][0])
            cases = [round(x * growth * chance.uniform(0.95, 1.05)) for x in cases]
        self.write_table("train.csv", ["date", "north", "south"], rows)
        self.write_table("closures.csv", ["closure"], closures)
        data = "--series", "train.csv", "--inputs", "closures.csv"
        self.kmpc("fit", *data, "--method", "counts", "--out", "m.json")
        for days in [40], [45], [40, 41, 42, 45]:
            rows = "date,north,south\n" + "".join(f"{day(k)},{10 * k},{20 * k}\n" for k in days)
            plans, _ = self.follow(rows, "--budget", 0.5)
            applied = "closure\n" + "".join(f"{plan['input'][0]}\n" for plan in plans)
            whole = self.plan(rows, applied, "--budget", 0.5)
            self.assertAlmostEqual(plans[-1]["cost"] / whole["cost"], 1, delta=1e-6)

        # Both print a row for each row, and the prediction is nearer the next counts than these.
        header, levels = parse_csv(self.kmpc("estimate", "m.json", *data).stdout)
        self.assertEqual((header, len(levels)), (["north", "south"], 40))
        _, predicted = parse_csv(self.kmpc("predict", "m.json", *data).stdout)
        _, *table = (self.folder / "train.csv").read_text().splitlines()
        north = [float(line.split(",")[1]) for line in table]
        miss = sum(abs(predicted[k][1] - north[k + 1]) for k in range(10, 39))
        self.assertLess(miss, sum(abs(north[k] - north[k + 1]) for k in range(10, 39)))


if __name__ == "__main__":
    unittest.main()
