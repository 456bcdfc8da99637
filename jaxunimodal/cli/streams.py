"""Warnings on standard error, and reports on standard output."""

import os
import sys
from typing import Any

import click

_SAID = "jaxunimodal.said"


def show_warning(message: Any, *_: Any, **__: Any) -> None:
    """Stand in for `warnings.showwarning`, and remember what was said."""
    line = f"Warning: {message}"
    click.echo(line, err=True)
    if context := click.get_current_context(silent=True):
        context.meta.setdefault(_SAID, set()).add(line)


def show_report(report: Any) -> None:
    """Print a report. It repeats its warnings only if it goes elsewhere than they did."""
    said = click.get_current_context().meta.get(_SAID, ()) if _are_merged() else ()
    lines = str(report).split("\n")
    new = [line for line in lines if line not in said]
    if repeated := len(lines) - len(new):
        new.append(f"See the warning{'s' * (repeated > 1)} above.")
    click.echo("\n".join(new))


def _are_merged() -> bool:
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (AttributeError, OSError, ValueError):
        # A stream may be absent, closed, or in memory.
        return False
