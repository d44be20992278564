import csv
import json
import shutil
import unittest
from html.parser import HTMLParser
from xml.etree import ElementTree

from support import CommandTest

FEW_TRIALS = "--cases", 20, "--test-runs", 500, "--outbreaks", 20
SMALL = "--samples", 2000, *FEW_TRIALS
AWKWARD = ["<script>alert(1)</script>", "=1+1", "`touch hit`", 'it\'s "x", & y_1', "KMPCLABEL"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)

    def handle_data(self, data):
        self.texts.append(data)


class RunTest(CommandTest):
    def ring(self):
        labels = AWKWARD + [f"n{i}" for i in range(7)]
        edges = [[a, labels[(i + gap) % 12]] for i, a in enumerate(labels) for gap in (1, 2, 3)]
        return self.write_table("ring.csv", ["source", "target"], edges)

    def test_every_method_beats_the_uniform_allocation(self):
        arguments = "run", "--nodes", 40, "--rbfs", 80, *FEW_TRIALS, "--samples", 8000, "--json"
        result = json.loads(self.kmpc(*arguments).stdout)
        infections = {name: entry["infections"] for name, entry in result["policies"].items()}
        for method in "edmd", "reduced", "network":
            self.assertLess(infections[method], infections["uniform"] / 2)
            self.assertLessEqual(max(result["policies"][method]["effort"]), 28 + 1e-6)
        errors = result["prediction_error"]
        self.assertLess(errors["network"], errors["edmd"])
        self.assertLess(errors["edmd"], errors["reduced"])

    def test_the_result_does_not_depend_on_threads(self):
        arguments = "run", "--nodes", 20, "--method", "edmd,reduced", "--problem", "cost", *SMALL
        alone = self.kmpc(*arguments, "--threads", 1).stdout
        self.assertEqual(alone, self.kmpc(*arguments, "--threads", 3).stdout)
        self.assertIn("reduced MPC", alone)
        self.assertNotIn("network", alone)

    def test_labels_stay_text_in_the_report(self):
        self.kmpc("run", "--graph", self.ring(), *SMALL, "--out", "out")
        page = Page(self.folder / "out/report.html")
        self.assertFalse({"script", "link", "img", "iframe"} & set(page.tags))
        self.assertFalse(list(self.folder.rglob("hit")))
        for label in AWKWARD:
            self.assertIn(label, page.texts)
        with (self.folder / "out/allocation.csv").open(encoding="utf-8") as file:
            self.assertIn("'=1+1", [row[0] for row in csv.reader(file)])
        if shutil.which("gnuplot"):
            self.assertEqual(page.tags.count("svg"), 8)
            drawn = list(ElementTree.parse(self.folder / "out/network.svg").getroot().itertext())
            for label in AWKWARD:
                self.assertIn(label, drawn)

    def test_tables_are_written_without_gnuplot(self):
        arguments = "run", "--graph", self.ring(), "--method", "edmd", *SMALL, "--out", "out"
        result = self.kmpc(*arguments, environment={"PATH": str(self.folder)})
        self.assertIn("gnuplot was not found. Install", result.stderr)
        self.assertEqual(Page(self.folder / "out/report.html").tags.count("svg"), 0)
        for name in "control", "prediction", "allocation", "prevalence":
            self.assertGreater(len((self.folder / f"out/{name}.csv").read_text().splitlines()), 2)

    def test_a_failure_of_gnuplot_is_shown(self):
        self.write("gnuplot", "#!/bin/sh\necho 'unknown terminal <svg>' >&2\nexit 1\n")
        (self.folder / "gnuplot").chmod(0o755)
        arguments = "run", "--graph", self.ring(), "--method", "edmd", *SMALL, "--out", "out"
        result = self.kmpc(*arguments, environment={"PATH": str(self.folder)})
        self.assertIn("gnuplot failed: unknown terminal <svg>", result.stderr)
        self.assertNotIn("Install", result.stderr)
        self.assertEqual(Page(self.folder / "out/report.html").tags.count("svg"), 0)

    def test_no_option_takes_an_empty_value(self):
        for command, *options in (
            ("control", "--budget", "--penalty", "--time-limit", "--states", "--max-change"),
            ("fit", "--ridge", "--series", "--out", "--sensitivity", "--delays"),
            ("run", "--budget", "--beta0", "--graph", "--seed"),
        ):
            given = {"control": ["m.json"], "fit": ["--method", "edmd"], "run": []}[command]
            for option in options:
                self.refuses(f"{option}: the value is empty", command, *given, option, "")

    def test_a_graph_of_two_nodes_is_ordinary(self):
        self.assertIn(
            "2 nodes", self.kmpc("run", "--graph", self.write("g", "a b\n"), *SMALL).stdout
        )

    def test_bad_input_is_refused(self):
        pair = "run", "--graph", self.write("pair.txt", "a b\n"), *SMALL
        self.refuses("only 4 distinct states", *pair, "--rbfs", 5)
        self.refuses("rank is 9", *pair, "--rank", 9)
        self.refuses("must not exceed beta0", *pair, "--input-max", 2)
        self.refuses("--budget is -1", *pair, "--budget", -1)
        self.refuses("cannot make the folder", *pair, "--out", "pair.txt/out")
        self.refuses("empty", "run", "--graph", self.write("empty.txt", ""))

    def test_reproduce_makes_every_experiment(self):
        result = self.kmpc("reproduce", "--quick", "--out", "paper")
        self.assertIn("26.48", result.stdout)
        page = Page(self.folder / "paper/report.html")
        self.assertIn("Where this differs from the paper", page.texts)
        self.assertEqual(page.tags.count("figure"), 18)
        self.assertEqual(page.tags.count("svg"), 18 if shutil.which("gnuplot") else 0)
        for table in (self.folder / "paper").glob("*.csv"):
            self.assertNotRegex(table.read_text(encoding="utf-8"), r"\b(nan|inf)\b", table.name)


if __name__ == "__main__":
    unittest.main()
