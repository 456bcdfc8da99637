"""The `jaxunimodal` command. JAX loads only once a command runs."""

import gc
import json
import sys
import warnings
from pathlib import Path
from typing import Any

import click

import jaxunimodal as ju
from jaxunimodal.catalog import MODELS
from jaxunimodal.cli import flags, streams
from jaxunimodal.extras import MissingExtraError
from jaxunimodal.files.layout import Layout

_FOLDER = click.Path(file_okay=False, path_type=Path)
_FILE = click.Path(dir_okay=False, allow_dash=True, path_type=Path)
_seed = click.option("--seed", type=int, default=0, show_default=True, help="The random seed.")
_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


class _Commands(click.Group):
    """Shows warnings and expected errors as short messages on standard error."""

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = streams.show_warning
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise
            except (ju.InputError, MissingExtraError, OSError) as error:
                click.echo(f"Error: {error}", err=True)
                ctx.exit(2)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(ju.__version__, prog_name="jaxunimodal")
def main() -> None:
    """Bayesian inference on densities with one peak."""


@main.command()
@click.option(
    "--out", type=_FOLDER, default="jaxunimodal-demo", show_default=True, help="Where to write."
)
def demo(out: Path) -> None:
    """Fit New York's ozone and wind of 1973, and predict ozone from wind."""
    from jaxunimodal.cli import output
    from jaxunimodal.data.examples import air_quality

    output.check_folder(out)
    click.echo("Daily ozone (parts per billion) and wind (mph) in New York, May to September 1973.")
    click.echo("From the New York State Department of Conservation and National Weather Service.\n")
    posterior = ju.fit(air_quality()[["Ozone", "Wind"]], bounds={"Ozone": (0, None)})
    streams.show_report(posterior)
    wind = [5, 10, 15, 20]
    predicted = posterior.predict("Ozone", {"Wind": wind})
    click.echo("\nOzone given the wind, with 90% intervals:")
    for speed, (median, low, high) in zip(wind, predicted.to_numpy(), strict=True):
        click.echo(f"  at {speed:2} mph: {median:3.0f} ({low:.0f} to {high:.0f})")
    output.write_folder(posterior, out)


@main.command()
@click.argument("file", type=_FILE)
@click.option(
    "-c", "--column", "columns", multiple=True, help="A column to fit. Repeat for several."
)
@click.option(
    "--model",
    type=click.Choice(sorted(MODELS)),
    default="continuous",
    show_default=True,
    help="linear has one joint peak. paez-walker is the paper's model, which is slower.",
)
@click.option(
    "--sampler",
    metavar="NAME",
    default="auto",
    show_default=True,
    help="The others are the paper's sweeps, for its model. paper-* add no moves between basins.",
)
@flags.sampling
@click.option("--thin", type=int, default=1, show_default=True, help="Keep one draw in this many.")
@flags.recording
@flags.questions
@click.option(
    "--by", metavar="COLUMN", help="Fit each group of rows apart, and compare it with the first."
)
@click.option("--checkpoint", type=_FOLDER, help="Save the run here. The same command resumes it.")
@_seed
@click.option("--out", type=_FOLDER, help="Write posterior.npz, summary.csv and three plots here.")
@_json
@flags.file_layout
def fit(
    file: Path,
    columns: tuple[str, ...],
    by: str | None,
    quantiles: dict[str, list[float]],
    above: dict[str, list[float]],
    out: Path | None,
    as_json: bool,
    layout: Layout,
    **options: Any,
) -> None:
    """Fit columns of FILE: CSV, TSV, a text table, xlsx, Parquet, or - for standard input.

    The file's layout is detected. The flags from --sep on are for when that fails.
    """
    from jaxunimodal.cli import inputs, output

    about_data = {name: options.pop(name) for name in inputs.AboutData._fields}
    arguments, labels, cells = inputs.fit_arguments(
        file, columns, layout, by, inputs.AboutData(**about_data)
    )
    questions = inputs.questions(arguments["data"], quantiles=quantiles, above=above)
    if out is not None:
        output.check_folder(out)
    if labels is not None:
        from jaxunimodal.cli import groups

        fits = ju.fit_many(**groups.split(arguments, labels), **options)
        report = groups.Report.of(fits, str(labels.name), questions)
        click.echo(report.as_json() if as_json else report.as_text())
        if out is not None:
            report.write_folder(out, cells)
        return
    posterior = ju.fit(**arguments, **options)
    summary = posterior.summary(tail=True, quantiles=questions.quantile, above=questions.above)
    streams.show_report(
        json.dumps(output.as_dict(posterior, summary, questions))
        if as_json
        else output.as_text(posterior, summary)
    )
    if out is not None:
        output.write_folder(posterior, out, summary, checks=True, cells=cells)
    elif cells is not None and not as_json:
        click.echo("To write each row with its true value, pass --out FOLDER.", err=True)


@main.command()
@click.argument("file", type=_FILE)
@click.option(
    "-c", "--column", "columns", multiple=True, help="A column to use.  [default: all numeric]"
)
@click.option(
    "--clusters",
    default="auto",
    show_default=True,
    callback=flags.clusters,
    help="How many there are. auto takes the most probable count.",
)
@click.option(
    "--most-clusters", type=int, default=8, show_default=True, help="The most that auto tries."
)
@flags.sampling
@_seed
@click.option("--out", type=_FOLDER, help="Write labels.csv, clusters.npz and more here.")
@_json
@flags.file_layout
def cluster(
    file: Path,
    columns: tuple[str, ...],
    weights: str | None,
    out: Path | None,
    as_json: bool,
    layout: Layout,
    **options: Any,
) -> None:
    """Split the rows of FILE into clusters that each have one peak."""
    from jaxunimodal.cli import clusters, output

    data, counts, cells = clusters.read(file, columns, layout, weights)
    if out is not None:
        output.check_folder(out)
    found = ju.cluster(data, weights=counts, **options)
    streams.show_report(clusters.as_json(found) if as_json else found)
    if out is not None:
        clusters.write_folder(found, cells, data, out)
    elif not as_json:
        click.echo("To write each row with its label, pass --out FOLDER.", err=True)


@main.command()
@click.argument("saved", type=_FILE)
@click.argument("file", type=_FILE)
@flags.file_layout
def label(saved: Path, file: Path, layout: Layout) -> None:
    """Print the rows of FILE as CSV, each with its cluster among those SAVED in clusters.npz."""
    from jaxunimodal.cli import clusters, output

    found = output.load(saved, ju.Clusters.load)
    rows, _, cells = clusters.read(file, found.columns, layout, None)
    probabilities = found.membership(rows.set_axis(found.columns, axis=1))
    output.write_csv(clusters.labelled(probabilities, cells, rows), sys.stdout)


@main.command()
@click.argument("posterior", type=_FILE)
@click.option("--target", required=True, help="The column to predict.")
@click.option("--given", type=_FILE, required=True, help="A file of known columns, by name.")
@click.option("-c", "--column", "columns", multiple=True, help="Use only these columns of it.")
@click.option(
    "--level", type=float, default=0.9, show_default=True, help="The interval's probability."
)
@flags.file_layout
def predict(
    posterior: Path,
    target: str,
    given: Path,
    columns: tuple[str, ...],
    level: float,
    layout: Layout,
) -> None:
    """Print the known columns with the target's median, low and high, as CSV."""
    import pandas as pd

    from jaxunimodal.cli import inputs, output

    loaded = output.load(posterior, ju.load)
    known = inputs.known_columns(given, columns, layout, loaded.columns)
    predicted = loaded.predict(
        inputs.spelled(target, loaded.columns, "The posterior"), known, level
    )
    output.write_csv(pd.concat([known, predicted], axis=1), sys.stdout)


@main.command()
@click.argument("posterior", type=_FILE)
@click.option("-n", "count", type=int, required=True, help="The number of rows to draw.")
@_seed
def sample(posterior: Path, count: int, seed: int) -> None:
    """Print new rows, drawn from a saved POSTERIOR, as CSV."""
    import pandas as pd

    from jaxunimodal.cli import output

    loaded = output.load(posterior, ju.load)
    output.write_csv(pd.DataFrame(loaded.sample(count, seed), columns=loaded.columns), sys.stdout)


def console() -> None:
    """Run the command as a process of its own."""
    # Importing and tracing make many objects and little garbage. Searching them for cycles, as they
    # are made and again on the way out, would take a fifth of a short run.
    gc.set_threshold(200_000)
    try:
        main(prog_name="jaxunimodal")
    finally:
        gc.freeze()
