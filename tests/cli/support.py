"""Runs the kmpc command, which the variable KMPC names, as a user would."""

import csv
import io
import os
import subprocess
import tempfile
import unittest
from pathlib import Path


def parse_csv(text):
    """The header, and the rows as numbers."""
    header, *rows = csv.reader(io.StringIO(text))
    return header, [[float(cell) for cell in row] for row in rows]


class CommandTest(unittest.TestCase):
    """Each test works in an empty folder of its own."""

    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def kmpc(self, *arguments, code=0, environment=None, rows=""):
        """Runs the command and checks its exit code. `rows` is its standard input."""
        result = subprocess.run(
            [os.environ["KMPC"], *map(str, arguments)],
            cwd=self.folder,
            env={**os.environ, **(environment or {})},
            input=rows,
            capture_output=True,
            text=True,
            timeout=300,
            check=False,
        )
        self.assertEqual(result.returncode, code, result.stderr)
        return result

    def refuses(self, cause, *arguments):
        """Checks that the command exits with 2, names the cause and prints no result."""
        result = self.kmpc(*arguments, code=2)
        self.assertIn(cause, result.stderr)
        self.assertEqual(result.stdout, "")

    def write(self, name, text):
        (self.folder / name).write_text(text, encoding="utf-8")
        return name

    def write_table(self, name, header, rows):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([header, *rows])
        return self.write(name, text.getvalue())

    def read_table(self, name):
        return parse_csv((self.folder / name).read_text(encoding="utf-8"))

    def public_data(self, relative):
        """A file under KMPC_DATA_DIR, or a skip. Tests that call this go in test_public_data.py."""
        path = Path(os.environ.get("KMPC_DATA_DIR", self.folder), relative).resolve()
        if not path.exists():
            self.skipTest(f"{relative} is not under KMPC_DATA_DIR")
        return path
