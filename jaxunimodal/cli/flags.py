"""Flags that need parsing, or that several commands share."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import click

from jaxunimodal.files.layout import Layout

_FILE_OPTIONS = (
    click.option("--sep", help="The separator: a character, tab, space or none."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--encoding", help="The text encoding, such as cp1251."),
    click.option("--header", type=click.IntRange(0), help="The header's line, or 0 for none."),
    click.option("--footer", type=click.IntRange(0), default=0, help="Last rows to leave out."),
    click.option("--sheet", help="The sheet of a workbook."),
    click.option(
        "--missing", multiple=True, help="A further mark of a missing value, such as -99."
    ),
)


def file_layout(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags about a file's layout, and pass them on as `layout`."""

    @functools.wraps(command)
    def gather(**arguments: Any) -> None:
        fields = {field.name: arguments.pop(field.name) for field in dataclasses.fields(Layout)}
        command(layout=Layout(**fields), **arguments)

    return _with_options(gather, _FILE_OPTIONS)


def recording(command: Callable[..., None]) -> Callable[..., None]:
    """Add `fit`'s flags that say what the values mean."""
    options = (
        click.option(
            "--bounds",
            multiple=True,
            metavar="[COLUMN=]LOW:HIGH",
            callback=bounds,
            help="Allow no mass outside these. Either end may be left out, as in 0:",
        ),
        click.option(
            "--censored",
            multiple=True,
            metavar="[COLUMN=]CODES",
            help="The column of codes: -1 at most, 0 observed, 1 at least.",
        ),
        click.option(
            "--upper",
            multiple=True,
            metavar="[COLUMN=]ENDS",
            help="The column of each value's upper end. An empty cell is an open end.",
        ),
        click.option(
            "--truncated",
            metavar="LOW:HIGH",
            callback=truncated,
            help="No value outside could be seen. Each is a number, a column, or left out.",
        ),
        click.option(
            "--sampling-weights", metavar="COLUMN", help="The column of a survey's weights."
        ),
        click.option(
            "--errors",
            metavar="COLUMN",
            help="The column of standard errors. The density is then that of the true values.",
        ),
        click.option("--mode", type=float, help="Fix the mode at this value."),
        click.option(
            "--atom",
            "atoms",
            multiple=True,
            metavar="[COLUMN=]VALUE",
            callback=numbers,
            help="A value that holds a point mass, or none.  [default: any clear one]",
        ),
        click.option(
            "--wild",
            type=click.Choice(["auto", "none"]),
            default="auto",
            show_default=True,
            callback=lambda _context, _option, text: None if text == "none" else text,
            help="none lets values far beyond the rest shape the density.",
        ),
    )
    return _with_options(command, options)


def questions(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags that ask for more rows in the summary."""
    options = (
        click.option(
            "--quantile",
            "quantiles",
            multiple=True,
            metavar="[COLUMN=]P",
            callback=numbers,
            help="Report this quantile, such as 0.95, with its interval. Repeat for several.",
        ),
        click.option(
            "--above",
            multiple=True,
            metavar="[COLUMN=]LIMIT",
            callback=numbers,
            help="Report the chance of a value above this, with its interval.",
        ),
    )
    return _with_options(command, options)


def _with_options(command: Callable[..., None], options: Sequence[Any]) -> Callable[..., None]:
    for option in reversed(options):
        command = option(command)
    return command


def resolution(_context: click.Context, _option: click.Parameter, text: str) -> Any:
    if text.lower() == "auto":
        return "auto"
    try:
        return [None if step.strip().lower() == "none" else float(step) for step in text.split(",")]
    except ValueError:
        raise click.BadParameter("it must be auto, none, a step, or steps such as 1,10.") from None


def numbers(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> Any:
    """Parse [COLUMN=]VALUE into lists by name. The empty name stands for every column."""
    parsed: dict[str, list[float]] = {}
    for name, _, value in (text.rpartition("=") for text in texts):
        try:
            parsed.setdefault(name, []).extend([] if value.lower() == "none" else [float(value)])
        except ValueError:
            raise click.BadParameter(f"{value!r} is not like 0.5, rain=0.5 or none.") from None
    return parsed


def truncated(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    """Parse LOW:HIGH, where each is a number, a column's name, or nothing."""

    def limit(end: str) -> float | str | None:
        try:
            return float(end)
        except ValueError:
            return None if end.strip().lower() in ("", "none") else end.strip()

    if text is not None and text.count(":") != 1:
        raise click.BadParameter(f"{text!r} is not like 18:, 0:100 or entry:")
    return text and tuple(map(limit, text.split(":")))


def bins(_context: click.Context, _option: click.Parameter, text: str) -> Any:
    if not (text.lower() in ("auto", "none") or text.isdecimal()):
        raise click.BadParameter("it must be auto, none or a whole number.")
    return int(text) if text.isdecimal() else {"auto": "auto", "none": None}[text.lower()]


def bounds(
    _context: click.Context, _option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, tuple[float | None, ...]]:
    """Parse [COLUMN=]LOW:HIGH. The empty name stands for every column."""
    parsed = {}
    for text in texts:
        name, _, pair = text.rpartition("=")
        try:
            low, high = pair.split(":" if ":" in pair else ",")
            ends = (end.strip().lower() for end in (low, high))
            parsed[name] = tuple(None if end in ("", "none") else float(end) for end in ends)
        except ValueError:
            raise click.BadParameter(f"{text!r} is not like 0:1, 0: or Ozone=0:200.") from None
    return parsed


def clusters(_context: click.Context, _option: click.Parameter, text: str) -> Any:
    if not (text.lower() == "auto" or text.isdecimal()):
        raise click.BadParameter("it must be auto or a whole number.")
    return int(text) if text.isdecimal() else "auto"


def sampling(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags that `fit` and `cluster` share."""
    options = (
        click.option("--truncation", type=int, help="Mixture components.  [default: by the data]"),
        click.option("--chains", type=int, help="Chains.  [default: by sampler and device]"),
        click.option("--warmup", type=int, help="Steps of tuning.  [default: by sampler]"),
        click.option(
            "--draws", type=int, help="Draws to keep per chain.  [default: until converged]"
        ),
        click.option(
            "--min-ess",
            type=float,
            default=400,
            show_default=True,
            help="The ESS that a mode needs.",
        ),
        click.option(
            "--resolution",
            default="auto",
            show_default=True,
            callback=resolution,
            help="The step that values were rounded to, several as in 1,10, or none.",
        ),
        click.option(
            "--bins",
            default="auto",
            show_default=True,
            callback=bins,
            help="Pool one large column into this many intervals, or none.",
        ),
        click.option(
            "--weights", metavar="COLUMN", help="The column that counts each row's occurrences."
        ),
    )
    return _with_options(command, options)
