"""What the benchmarks read from a process, and how they print it."""

import subprocess
from pathlib import Path

import click


def memory_kib(pid):
    """Resident memory."""
    status = Path(f"/proc/{pid}/status")
    if status.exists():
        return int(status.read_text().partition("VmRSS:")[2].split()[0])
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)]))


def print_table(headings, rows):
    cells = [[str(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        click.echo(f"| {' | '.join(map(str.ljust, row, widths))} |")
    click.echo()


def verdict(ratio, *, at_most=None, at_least=None):
    """The cells ratio, target and outcome."""
    met = ratio <= at_most if at_least is None else ratio >= at_least
    target = f"at most {at_most}" if at_least is None else f"at least {at_least}"
    return f"{ratio:.2f}", target, "met" if met else "MISSED"
