"""kmpc fit --method counts, and kmpc forecast."""

import csv
import datetime
import io
import json
import math
import random
import shutil
import unittest

from support import CommandTest, parse_csv

REGIONS = ["03401", "03402", "Weser, Ems", "island"]
LEVELS = [0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99]
COLUMNS = "reference_date location horizon target_end_date output_type output_type_id value"


def day(row):
    return str(datetime.date(2024, 2, 1) + datetime.timedelta(row))


def record(rows=30, effect=0):
    """Counts and inputs by row: Poisson counts, with fewer on two days of the week."""
    chance = random.Random(1)
    counts, inputs, last = [], [], [30] * len(REGIONS)
    for row in range(rows):
        factors = [math.exp(-effect * (u - 0.5)) for u in (inputs or [[0.5] * 4])[-1]]
        dip = 0.6 if row % 7 in (2, 3) else 1
        means = [dip * (15 + 0.5 * x * f) for x, f in zip(last, factors, strict=True)]
        last = [sum(chance.random() < mean / 1000 for _ in range(1000)) for mean in means]
        counts.append(last)
        inputs.append([round(chance.random(), 2) for _ in REGIONS])
    return counts, inputs


class ForecastTest(CommandTest):
    def dated(self, name, rows):
        return self.write_table(
            name, ["date", *REGIONS], [[day(k), *r] for k, r in enumerate(rows)]
        )

    def fit(self, rows, *options):
        series = self.dated("train.csv", rows)
        return self.kmpc(
            "fit", "--series", series, "--method", "counts", "--out", "m.json", *options
        )

    def forecast(self, series, *options):
        result = self.kmpc("forecast", "m.json", "--series", series, *options)
        header, *rows = csv.reader(io.StringIO(result.stdout))
        self.assertEqual(header, COLUMNS.split())
        return rows, result.stderr

    def test_prints_the_hubs_columns_and_keeps_every_region(self):
        graph = self.write(
            "g.csv", 'source,target\n03401,03402\n03402,"Weser, Ems"\n03401,abroad\n'
        )
        sizes = self.write_table("p.csv", ["region", "population"], [[r, 9] for r in REGIONS])
        fit = self.fit(record()[0], "--known-graph", graph, "--population", sizes, "--json")
        self.assertIn("island", fit.stderr)
        self.assertIn("abroad", fit.stderr)
        self.assertEqual(json.loads(fit.stdout)["seasons"], [7])
        rows, _ = self.forecast("train.csv", "--steps", 2)
        self.assertEqual(len(rows), 2 * 4 * 24)
        for start in range(0, len(rows), 24):
            mean, *quantiles = rows[start : start + 24]
            horizon, region = divmod(start // 24, 4)
            place = ["2024-03-01", REGIONS[region], str(horizon + 1), day(30 + horizon)]
            self.assertEqual(mean[:6], [*place, "mean", ""])
            self.assertEqual([float(row[5]) for row in quantiles], LEVELS)
            values = [int(row[6]) for row in quantiles]
            self.assertEqual(values, sorted(values))
            self.assertTrue(0 <= values[0] < float(mean[6]) < values[-1] < 80)

    def test_scores_from_a_time_and_sees_no_later_row(self):
        counts, _ = record(40)
        self.fit(counts[:26])
        rows, messages = self.forecast(
            self.dated("all.csv", counts), "--steps", 3, "--from", day(25)
        )
        self.assertNotIn("warning", messages)
        alone, _ = self.forecast(self.dated("cut.csv", counts[:31]), "--steps", 3)
        self.assertEqual([row for row in rows if row[0] == day(30)], alone)

        truth = {
            (day(k), r): x
            for k, row in enumerate(counts)
            for r, x in zip(REGIONS, row, strict=True)
        }
        losses = [
            (truth[target, region] - int(value))
            * (float(level) - (truth[target, region] < int(value)))
            for _, region, horizon, target, _, level, value in rows
            if level and horizon == "1" and (target, region) in truth
        ]
        horizon, cells, score = messages.splitlines()[-3].split()[:3]
        self.assertEqual((horizon, cells), ("1", "56"))
        self.assertAlmostEqual(float(score), 2 * sum(losses) / len(losses), places=2)
        self.assertIn("flatter", self.forecast("all.csv", "--from", day(20))[1])

    def test_names_the_faults_of_a_record(self):
        counts = [list(row) for row in record()[0]]
        for row in range(1, 30):
            counts[row][3] += counts[row - 1][3]
        counts[4][0] = ""
        counts[9][1] = -3
        counts[14][2] = counts[15][2] = 0
        messages = self.fit(counts).stderr
        self.assertIn('missing reports in "03401" (2024-02-05)', messages)
        self.assertIn('negative corrections in "03402" (2024-02-10)', messages)
        self.assertIn('reported" in "Weser, Ems" (2 rows, first 2024-02-15)', messages)
        self.assertIn('running totals in "island"', messages)
        self.assertNotIn("running totals", self.fit(counts, "--running-totals", "island").stderr)
        rows, _ = self.forecast("train.csv")
        self.assertLess(float(rows[-1][6]), 100)

    def test_planned_inputs_move_the_forecast(self):
        counts, inputs = record(40, effect=2)
        self.assertIn(
            "confounded", self.fit(counts, "--inputs", self.dated("u.csv", inputs)).stderr
        )
        means = []
        for plan in (0, 1):
            planned = self.dated("plan.csv", [*inputs, [plan] * 4])
            rows, _ = self.forecast("train.csv", "--inputs", planned, "--steps", 2)
            means.append([float(row[6]) for row in rows if row[4] == "mean"])
        self.assertEqual(means[0][:4], means[1][:4])
        self.assertLess(sum(means[1][4:]), 0.7 * sum(means[0][4:]))
        self.refuses("--inputs", "forecast", "m.json", "--series", "train.csv")

    def test_control_spends_where_the_cases_are(self):
        counts, inputs = record(40, effect=2)
        self.fit(counts, "--inputs", self.dated("u.csv", inputs))
        counts[-3:] = [[90, 10, 10, 10]] * 3
        control = [
            "control",
            "m.json",
            "--series",
            self.dated("now.csv", counts),
            "--inputs",
            "u.csv",
            "--budget",
            1,
        ]
        result = self.kmpc(*control)
        header, (plan,) = parse_csv(result.stdout)
        self.assertEqual(header, REGIONS)
        self.assertAlmostEqual(sum(plan), 1, places=4)
        self.assertGreater(plan[0], 2 * max(plan[1:]))
        self.assertIn("confounded", result.stderr)
        self.fit(counts, "--inputs", self.dated("u.csv", [[0.5] * 4] * 40))
        self.refuses("constant", *control)

    @unittest.skipUnless(shutil.which("gnuplot"), "gnuplot is not installed")
    def test_report_has_a_chart_for_the_total_and_each_region(self):
        self.fit(record()[0])
        self.forecast("train.csv", "--steps", 7, "--out", "report")
        page = (self.folder / "report/report.html").read_text(encoding="utf-8")
        self.assertEqual(page.count("<svg"), 5)
        self.assertIn("Weser, Ems", page)

    def test_refuses_what_it_cannot_use(self):
        counts, _ = record(12)
        self.fit(counts)
        start = ["forecast", "m.json", "--series"]
        self.refuses("2024-02-01 to 2024-02-12", *start, "train.csv", "--from", "2025-01-01")
        self.refuses('--from is "soon"', *start, "train.csv", "--from", "soon")
        self.refuses("no inputs", *start, "train.csv", "--inputs", "train.csv")
        self.refuses("island", *start, self.write_table("few.csv", REGIONS[:3], [[1, 2, 3]]))
        weeks = [[day(7 * k), *row] for k, row in enumerate(counts)]
        self.refuses("1 week", *start, self.write_table("weeks.csv", ["date", *REGIONS], weeks))
        fit = ["fit", "--series", "train.csv", "--method", "counts"]
        self.refuses("--season holds 1", *fit, "--season", 1)
        self.refuses('"mainland"', *fit, "--running-totals", "mainland")
        self.refuses(
            "no edge", *fit, "--known-graph", self.write("g.csv", "source,target\n03401,b\n")
        )


if __name__ == "__main__":
    unittest.main()
