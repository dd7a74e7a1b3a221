"""Reads the manual's pages, and runs their examples as a user would.

A comment on the line before a block says what the prose asks of the reader:
`skip: why`, `save: path`, `fails` (it is refused as bad input), `background` (in another terminal)
or `interrupt` (Ctrl-C there first). `output` marks what the example before it prints.
"""

import io
import json
import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack, redirect_stdout
from functools import cache
from pathlib import Path
from typing import NamedTuple

from markdown_it import MarkdownIt
from typer.testing import CliRunner

from gridloom.cli import app

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOK = ROOT / "docs/own-data.ipynb"
PAGES = [
    *sorted(ROOT.glob("*.md")),
    ROOT / "outputs/README.md",
    *(
        page
        for folder in sorted(ROOT.glob("[!.]*/"))
        if folder.name not in ("outputs", "build", "dist", "site")
        for page in sorted(folder.rglob("*.md"))
    ),
]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}
PRINTED_PORT = "5020"
NUMBER = r"(?<![\w.:-])-?\d+(?:,\d{3})*(?:\.\d+)?(?![\w:-])"
TOLERANCE = 0.005  # another processor can choose another of several nearly equal plans


class Block(NamedTuple):
    language: str
    text: str
    mark: str
    detail: str


def tokens(page):
    text = page.read_text("utf-8")
    if page.suffix == ".ipynb":
        cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "markdown"]
        text = "\n\n".join("".join(cell["source"]) for cell in cells)
    return MarkdownIt().enable("table").parse(text)


def blocks(page):
    found, before = [], ""
    for token in tokens(page):
        if token.type == "fence":
            mark = re.fullmatch(r"<!-- (\w+)(?:: (.+))? -->\s*", before)
            found.append(Block(token.info, token.content, *(mark.groups("") if mark else ("", ""))))
        before = token.content if token.type == "html_block" else ""
    return found


@cache
def anchors(page):
    """As GitHub makes them."""
    parsed = tokens(page)
    titles = [parsed[at + 1] for at, token in enumerate(parsed) if token.type == "heading_open"]
    texts = ["".join(child.content for child in title.children) for title in titles]
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in texts}


def broken_links(page):
    broken = []
    for child in (child for token in tokens(page) for child in token.children or ()):
        link = child.attrs.get("href") or child.attrs.get("src")
        if link and not re.match(r"[a-z]+:", link):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(link)
    return broken


def commands(text):
    lines = text.replace("\\\n", " ").replace(" && ", "\n").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def is_printed(shown, printed):
    """Line breaks and padding may differ, `...` leaves text out, and timings may be anything."""
    shown, printed = (
        re.findall(rf"{NUMBER}|\.\.\.|\w[\w:-]*|\S", text) for text in (shown, printed)
    )
    reached = {0}
    for word, after in zip(shown, [*shown[1:], ""], strict=True):
        if word == "...":
            reached = set(range(min(reached, default=len(printed) + 1), len(printed) + 1))
        else:
            reached = {
                at + 1
                for at in reached
                if at < len(printed) and _agree(word, printed[at], timing=after in ("s", "ms"))
            }
    return len(printed) in reached


def _agree(shown, printed, timing):
    if not (re.fullmatch(NUMBER, shown) and re.fullmatch(NUMBER, printed)):
        return shown == printed
    expected, actual = (float(text.replace(",", "")) for text in (shown, printed))
    decimals = len(shown.partition(".")[2])
    rounding = 1.5 * 10**-decimals if decimals else 0
    return timing or abs(actual - expected) <= max(TOLERANCE * abs(expected), rounding)


class Reader(ExitStack):
    """Follows one page in the working directory. A server takes a free port, not the printed one."""

    def __init__(self):
        super().__init__()
        self.names = {}
        self.printed = ""
        """By the latest example."""
        self._port = PRINTED_PORT

    def follow(self, block):
        text = block.text.replace(PRINTED_PORT, self._port)
        if block.mark == "output":
            assert is_printed(text, self.printed), f"Shown:\n{text}\nPrinted:\n{self.printed}"
            return
        self.printed = ""
        if block.mark == "save":
            Path(block.detail).write_text(text, "utf-8")
        elif block.mark == "interrupt":
            self._server.send_signal(signal.SIGINT)
            self._server.communicate(timeout=120)
            assert self._server.returncode == 0
        if block.mark == "background":
            self._serve(text)
        elif block.language == "python":
            with redirect_stdout(io.StringIO()) as stream:
                exec(text, self.names)
            self.printed = stream.getvalue()
        elif block.language not in ("yaml", "csv"):
            for words in commands(text):
                self._run(*words, status=2 if block.mark == "fails" else 0)

    def _run(self, program, *arguments, status):
        if program == "cd":
            os.chdir(*arguments)
        else:
            assert program == "gridloom"
            done = CliRunner(env={"COLUMNS": "80"}).invoke(app, arguments, catch_exceptions=False)
            assert done.exit_code == status, f"{shlex.join(arguments)}\n{done.output}"
            self.printed += done.output

    def _serve(self, transcript):
        command, *expected = transcript.removeprefix("$ ").splitlines()
        words = [sys.executable, "-m", *shlex.split(command.replace(PRINTED_PORT, "0"))]
        self._server = self.enter_context(
            subprocess.Popen(words, env=ENVIRONMENT, stdout=subprocess.PIPE, encoding="utf-8")
        )
        self.callback(self._server.kill)
        lines = [self._server.stdout.readline().rstrip() for _ in expected]
        self._port = re.search(r"127\.0\.0\.1:(\d+)", lines[0])[1]
        assert lines == [line.replace(PRINTED_PORT, self._port) for line in expected]
