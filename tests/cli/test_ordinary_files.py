"""Files in the shapes that agencies, R and networkx save, each with the value that is right."""

import gzip
import json
import unittest
from pathlib import Path

from support import CommandTest

CASES = Path(__file__).resolve().parent / "cases"


def diagonal(*values):
    return [[value * (i == j) for j in range(len(values))] for i, value in enumerate(values)]


class SeriesTest(CommandTest):
    def check_fit(self, arguments, labels, pairs, matrix):
        result = self.kmpc("fit", "--dictionary", "identity", "--out", "m.json", *arguments)
        model = json.loads((self.folder / "m.json").read_text(encoding="utf-8"))
        self.assertEqual((model["state_labels"], model["samples"]), (labels, pairs))
        for row, expected in zip(model["A"] if matrix else [], matrix, strict=True):
            for value, right in zip(row, expected, strict=True):
                self.assertAlmostEqual(value, right, places=3)
        return result.stderr

    def test_each_shape_gives_the_model_that_made_it(self):
        rates = diagonal(0.9, 0.8, 1.1)
        strata = ["north/0-17", "north/18+", "south/0-17", "south/18+"]
        places = ["Arland", "Upper/Borland", "Lower/Borland"]
        for name, episodes, labels, pairs, matrix in [
            ("dates-as-columns", "", ["north", "south", "east"], 13, rates),
            ("dates-as-columns-lat-long", "", places, 13, rates),
            ("long-with-id", "state", ["cases", "deaths"], 33, [[0.9, 0], [0.02, 1]]),
            ("long-with-population", "region", ["cases"], 33, [[0.9]]),
            ("long-two-keys", "", strata, 11, []),
            ("long-two-keys", "region,age_group", ["cases"], 44, [[0.9]]),
            ("long-node-status", "", ["1", "2", "3", "4"], 13, []),
            ("long-region-na", "code", ["cases"], 33, [[0.9]]),
            ("year-week-newest-first", "", ["cases"], 23, [[0.97]]),
            ("date-time-newest-first", "", ["level"], 23, [[0.97]]),
            ("year-week-new-year", "", ["CASES"], 23, [[0.97]]),
            ("season-week", "", ["cases"], 22, [[0.97]]),
            ("season-like-month", "", ["cases"], 22, [[0.97]]),
            ("time-named-at", "", ["sus", "inf"], 19, [[0.9, 0.2], [0.1, 0.8]]),
            ("remarks", "", ["cases"], 19, [[0.97]]),
            ("remarks-short-rows", "", ["cases"], 19, [[0.97]]),
        ]:
            with self.subTest(name=name, episodes=episodes):
                options = ["--episode-column", episodes] if episodes else []
                arguments = ["--series", CASES / f"{name}.csv", *options]
                self.assertIn(f"{pairs} pairs", self.check_fit(arguments, labels, pairs, matrix))

    def test_remarks_in_a_table_are_left_out(self):
        table = CASES / "remarks-table.csv"
        said = self.check_fit(["--states", table, "--next", table], ["a", "b"], 10, diagonal(1, 1))
        self.assertIn('"remarks" holds remarks', said)

    def test_several_files_are_one_series(self):
        parts = [CASES / "part-1.csv", CASES / "part-2.csv"]
        joined = self.write("joined.csv", "".join(part.read_text() for part in parts))
        for files in parts, parts[::-1], [joined]:
            self.check_fit(["--series", *files], ["cases"], 19, [[0.97]])

    def test_gzip_changes_nothing(self):
        plain = CASES / "long-two-keys.csv"
        (self.folder / "s.gz").write_bytes(gzip.compress(plain.read_bytes()))
        packed = self.kmpc("table", "s.gz", "--json").stdout
        self.assertEqual(packed, self.kmpc("table", plain, "--json").stdout)

    def test_event_times_need_a_grid(self):
        events = CASES / "event-times.csv"
        self.refuses("--grid", "fit", "--series", events)
        self.check_fit(["--series", events, "--grid", 0.1], ["S", "I"], 16, [])

    def test_table_shows_what_was_understood(self):
        facts = json.loads(self.kmpc("table", CASES / "long-with-id.csv", "--json").stdout)
        roles = [column["role"] for column in facts["columns"]]
        self.assertEqual(roles, ["time", "key", "attribute", "state", "state"])
        self.assertEqual((facts["shape"], facts["step"], facts["pairs"]), ("long", "1 day", 11))
        self.assertIn("6 hours", self.kmpc("table", CASES / "date-time-newest-first.csv").stdout)
        record = self.write("record.csv", "day,a,b\n1,R,\n0,I,S\n")
        wide = self.kmpc("table", record, "--csv").stdout
        self.assertEqual(wide, "episode,time,a,b\n1,0,1,0\n1,1,2,\n")


class NetworkTest(CommandTest):
    def test_each_form_gives_its_nodes_edges_and_weight(self):
        for name, options, expected in [
            ("zero-weights.csv", [], (4, 3, 3)),
            ("zero-weights.csv", ["--weighted"], (4, 3, 6.5)),
            ("onset-terminus.csv", [], (5, 5, 5)),
            ("tuple-nodes.edgelist", [], (6, 7, 7)),
            ("infector-na.csv", [], (5, 3, 3)),
            ("r-exponent-ids.csv", [], (5, 5, 5)),
            ("dated-flows.csv", ["--directed", "--weighted"], (3, 3, 85)),
            ("konect-repeats.tsv", ["--weighted"], (4, 3, 15)),
            ("neighbours.adjlist", [], (6, 6, 6)),
            ("neighbours-even.adjlist", [], (5, 10, 10)),
        ]:
            with self.subTest(name=name, options=options):
                facts = json.loads(self.kmpc("graph", CASES / name, "--json", *options).stdout)
                self.assertEqual((facts["nodes"], facts["edges"], facts["total_weight"]), expected)
        self.refuses('target-na.csv:4: the node in column "to"', "graph", CASES / "target-na.csv")

    def test_labels_are_decoded(self):
        for name, labels in ("named-entities.gml", "R&D,Café"), ("latin2.graphml", "Łąka"):
            self.assertIn(labels, self.kmpc("graph", CASES / name, "--edges").stdout)


if __name__ == "__main__":
    unittest.main()
