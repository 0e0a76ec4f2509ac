"""Write solve.svg, beside this file: the terminal after the README's command. Needs Linux or macOS."""

import os
import pty
import re
from contextlib import suppress
from html import escape
from pathlib import Path
from subprocess import Popen

from rich.console import Console
from rich.style import Style
from rich.text import Text

ROOT = Path(__file__).parent.parent
COMMAND = "karush problems/grid.json"
COLUMNS = 80
FONT_SIZE, LETTER, LINE, MARGIN = 12, 7.3, 14, 14  # in pixels
ERASE_LINE, CURSOR_UP, CURSOR_VISIBILITY = "\x1b[2K", "\x1b[1A", r"\x1b\[\?25[lh]"


def terminal_output(command: str) -> str:
    ours, theirs = pty.openpty()
    settings = {"TERM": "xterm", "COLUMNS": str(COLUMNS), "LINES": "60"}
    output = b""
    with Popen(command.split(), cwd=ROOT, env=os.environ | settings, stdout=theirs), suppress(OSError):
        os.close(theirs)
        while chunk := os.read(ours, 65536):  # Linux ends it with an error
            output += chunk
    os.close(ours)
    return output.decode()


def final_screen(output: str) -> list[Text]:
    """The live table is redrawn by erasing its lines, from the last one up."""
    lines = [""]
    plain = re.sub(CURSOR_VISIBILITY + "|\r", "", output)
    for part in re.split(f"(\n|{re.escape(ERASE_LINE)}|{re.escape(CURSOR_UP)})", plain):
        if part == "\n":
            lines.append("")
        elif part == CURSOR_UP:
            lines.pop()
        else:
            lines[-1] = "" if part == ERASE_LINE else lines[-1] + part
    return [Text.from_ansi(line) for line in lines[:-1]]


def span(text: str, style: Style | None) -> str:
    style = style or Style()
    kinds = " ".join(["bold"] * bool(style.bold) + ["dim"] * bool(style.dim) + ["lit"] * bool(style.color))
    return f'<tspan class="{kinds}">{escape(text)}</tspan>' if kinds else escape(text)


def picture(command: str) -> str:
    lines = [Text(f"$ {command}"), *final_screen(terminal_output(command))]
    rows = []
    for number, line in enumerate(lines, 1):
        line.rstrip()
        if spans := "".join(span(text, style) for text, style, _ in line.render(Console())):
            rows.append(f'<text x="{MARGIN}" y="{MARGIN + LINE * number - 4}">{spans}</text>\n')
    width, height = round(LETTER * max(map(len, lines))) + 2 * MARGIN, LINE * len(lines) + 2 * MARGIN
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" xml:space="preserve">\n'
        f"<style>text {{font: {FONT_SIZE}px Menlo, Consolas, 'DejaVu Sans Mono', monospace; fill: #e6edf3; "
        "white-space: pre} .bold {font-weight: bold} .dim {fill: #9198a1} .lit {fill: #56d364}</style>\n"
        f'<rect width="100%" height="100%" rx="8" fill="#161b22"/>\n{"".join(rows)}</svg>\n'
    )


if __name__ == "__main__":
    Path(__file__).with_name("solve.svg").write_text(picture(COMMAND), encoding="utf-8")
