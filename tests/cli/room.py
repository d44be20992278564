"""A heated room with weather, for the tests of disturbances and of tables by period."""

import datetime
import json
import math
import random

from support import CommandTest, parse_csv

COLUMNS = ("--input-columns", "heater", "--disturbance-columns", "outdoor,sun")


def hour(row):
    return (datetime.datetime(2024, 1, 13) + datetime.timedelta(hours=row)).isoformat(" ")


def weather(row):
    return 5 + 4 * math.sin(row / 4) + 2 * math.sin(row / 23), max(0, math.sin(row / 3.8))


def advance(room, heater, outdoor, sun):
    return 0.9 * room + 0.5 * heater + 0.1 * outdoor + 0.3 * sun


def heating(room, target, outdoor, sun):
    """The input that brings the room to the target in one period."""
    return (target - advance(room, 0, outdoor, sun)) / 0.5


def log_rows(count=120, heater=None):
    """Rows of time, sun, room, heater and outdoor."""
    chance, room, rows = random.Random(1), 18, []
    for row in range(count):
        outdoor, sun = weather(row)
        power = heater(outdoor) if heater else chance.uniform(0, 4)
        rows.append([hour(row), sun, room, power, outdoor])
        room = advance(room, power, outdoor, sun)
    return rows


class RoomTest(CommandTest):
    HEADER = ("time", "sun", "room", "heater", "outdoor")

    def fit(self, *options, rows=None):
        self.rows = rows or log_rows()
        series = "--series", self.write_table("log.csv", self.HEADER, self.rows), *COLUMNS
        rest = "--dictionary", "identity", "--json", "--out", "m.json"
        return json.loads(self.kmpc("fit", *series, *rest, *options).stdout)

    def plan(self, *options):
        """The first plan, with its inputs and its predicted rooms as plain lists."""
        result = self.kmpc("control", "m.json", "--json", *options)
        plan = json.loads(result.stdout)["rows"][0]
        plan["u"] = [inputs[0] for inputs in plan["planned_inputs"]]
        plan["x"] = [states[0] for states in plan["predicted_states"]]
        return plan | {"messages": result.stderr}

    def follow(self, rows, *options):
        header, answers = parse_csv(
            self.kmpc("control", "m.json", "--follow", *options, rows=rows).stdout
        )
        self.assertEqual(header, ["heater"])
        return [answer[0] for answer in answers]

    def assert_close(self, found, expected, delta=1e-5):
        self.assertEqual(len(found), len(expected))
        for one, other in zip(found, expected, strict=True):
            self.assertAlmostEqual(one, other, delta=delta, msg=f"{found} is not {expected}")
