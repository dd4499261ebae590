"""The command line. It imports nothing heavy until a command runs."""

import io
import logging
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import mahamari
from mahamari.data.errors import InputError

if TYPE_CHECKING:
    from mahamari.store import Run

_STYLE: dict[str, Any] = {"no_args_is_help": True, "rich_markup_mode": None}
app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, **_STYLE)
data = typer.Typer(help="Download the public data, or see how a file is read.", **_STYLE)
app.add_typer(data, name="data")


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


Out = Annotated[Path | None, _option("--out", "DIR", "The run folder. The same command resumes.")]
Regions = Annotated[str | None, _option("--regions", "A,B", "Only these regions.")]
Seed = Annotated[int | None, _option("--seed", "N", "The random seed (0).")]
Set = Annotated[list[str] | None, _option("--set", "KEY=VALUE", "Any key of the spec, in TOML.")]
Model = Annotated[str, typer.Argument(help="indsci, seirfansy, joint, or module:attribute.")]
Files = Annotated[list[Path], typer.Argument(help="Cases and deaths by region and date.")]
Spec = Annotated[str, typer.Argument(help="A preset's name, or a TOML file.")]


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"mahamari {version('mahamari')}")
        raise typer.Exit


@app.callback()
def about(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show it.")] = False,
) -> None:
    """An epidemic's true toll (infections, deaths, IFR), for many regions at once.

    The exit status is 0 when every region is ok or skipped, 1 when results were written but some
    region is not, and 2 for bad input.
    """


@app.command()
def demo(out: Out = None, seed: Seed = None, settings: Set = None) -> None:
    """Fit simulated regions, and pool India's surveys. Needs no download."""
    _show(mahamari.demo(out=out, **_keys(settings, seed=seed)))


@app.command()
def run(
    spec: Spec, out: Out = None, regions: Regions = None, seed: Seed = None, settings: Set = None
) -> None:
    """Run a whole analysis, from a preset or a spec file."""
    _show(mahamari.run(spec, out=out, **_keys(settings, regions, fixed=(), seed=seed)))


@app.command()
def submit(
    spec: Spec,
    no_wait: Annotated[bool, typer.Option("--no-wait", help="Return once it is queued.")] = False,
    out: Out = None,
    regions: Regions = None,
    seed: Seed = None,
    settings: Set = None,
) -> None:
    """Run a preset or a spec file on Slurm, its regions shared among an array of tasks."""
    keys = _keys(settings, regions, fixed=(), seed=seed)
    if result := mahamari.submit(spec, out=out, wait=not no_wait, **keys):
        _show(result)


@app.command()
def fit(
    model: Model,
    files: Files,
    start: Annotated[str | None, _option("--start", "YYYY-MM-DD", "The first day to fit.")] = None,
    end: Annotated[str | None, _option("--end", "YYYY-MM-DD", "The last day to fit.")] = None,
    population: Annotated[
        str | None, _option("--population", "N|FILE", "People, or a file of them by region.")
    ] = None,
    out: Out = None,
    regions: Regions = None,
    seed: Seed = None,
    settings: Set = None,
) -> None:
    """Fit a dynamic model to each region of your files."""
    keys = _keys(settings, regions, seed=seed, start=start, end=end, population=_people(population))
    _show(mahamari.fit(model, *files, out=out, **keys))


@app.command()
def pool(
    inputs: Annotated[list[Path] | None, typer.Argument(help="Tables, or run folders.")] = None,
    method: Annotated[str | None, _option("--method", "dl|reml|pm|bayes", "How (bayes).")] = None,
    by: Annotated[str | None, _option("--by", "COLUMN,...", "Groups, widest first.")] = None,
    out: Out = None,
    regions: Regions = None,
    seed: Seed = None,
    settings: Set = None,
) -> None:
    """Pool studies, or the regions of runs. With no input, India's serosurveys."""
    keys = _keys(settings, regions, seed=seed, method=method, by=_split(by))
    _show(mahamari.pool(*inputs or (), out=out, **keys))


@app.command()
def compare(
    runs: list[Path], out: Out = None, regions: Regions = None, settings: Set = None
) -> None:
    """Set finished runs side by side."""
    _show(mahamari.compare(*runs, out=out, **_keys(settings, regions)))


@app.command()
def forecast(
    run: Path,
    days: Annotated[int | None, _option("--days", "N", "How far ahead (14).")] = None,
    out: Out = None,
    regions: Regions = None,
    seed: Seed = None,
    settings: Set = None,
) -> None:
    """Carry a fitted run forward in time."""
    _show(mahamari.forecast(run, out=out, **_keys(settings, regions, seed=seed, days=days)))


@app.command()
def simulate(model: Model, out: Out = None, seed: Seed = None, settings: Set = None) -> None:
    """Write simulated data.csv, which fit reads, and truth.csv."""
    out = out or Path("runs", "simulated")
    _, truth = mahamari.simulate(model, out=out, **_keys(settings, seed=seed))
    print(
        f"Simulated regions: {truth['region'].nunique()}\n{out / 'data.csv'}\n{out / 'truth.csv'}"
    )


@app.command()
def calibrate(model: Model, out: Out = None, seed: Seed = None, settings: Set = None) -> None:
    """Check a model, or pool, and the sampler by simulation-based calibration."""
    _show(mahamari.calibrate(model, out=out, **_keys(settings, seed=seed)))


@app.command()
def report(run: Path) -> None:
    """Write a run's report.html again."""
    print(mahamari.report(run))


@data.command()
def fetch() -> None:
    """Download the public files that the presets use, and check their hashes."""
    print(f"The archive is complete in {mahamari.fetch_data()}")


@data.command()
def show(
    files: Files,
    csv: Annotated[bool, typer.Option("--csv", help="Print region,date,cases,deaths.")] = False,
    regions: Regions = None,
    settings: Set = None,
) -> None:
    """Say what was understood of some files, before any cleaning."""
    from mahamari import screen
    from mahamari.data.options import ReadOptions
    from mahamari.spec import check

    keys = _keys(settings, regions)
    if others := sorted(set(keys) - {"read", "regions"}):
        raise InputError(f'data show takes only keys of the table "read", not "{others[0]}".')
    check(ReadOptions, read := keys.get("read", {}), "read")
    screen.show_data(mahamari.read_data(*files, regions=keys.get("regions"), **read), csv)


def _keys(
    settings: list[str] | None,
    regions: str | None = None,
    fixed: tuple[str, ...] = ("analysis", "model", "files", "inputs", "run", "runs"),
    **flags: Any,
) -> dict[str, Any]:
    """The keys that `--set` and the flags give. The command itself has settled those `fixed`."""
    from mahamari.spec import parse_settings

    keys = parse_settings(settings or [])
    if own := {"out", "spec", "wait", *fixed} & set(keys):
        raise InputError(f'"{own.pop()}" is an argument of the command, and not for --set.')
    flags["regions"] = _split(regions)
    return keys | {key: value for key, value in flags.items() if value is not None}


def _split(names: str | None) -> list[str] | None:
    return None if names is None else [name.strip() for name in names.split(",") if name.strip()]


def _people(text: str | None) -> float | Path | None:
    if text is None:
        return None
    try:
        people = float(text.replace(",", ""))
    except ValueError:
        return Path(text)
    if not 0 < people < float("inf"):
        raise InputError(f"--population {text}: give a positive number of people, or a file.")
    return people


def _show(result: "Run") -> None:
    from mahamari import screen

    screen.show_run(result)
    raise typer.Exit(0 if result.ok else 1)


def main() -> None:
    log = logging.getLogger("mahamari")
    level = os.environ.get("MAHAMARI_LOG", "").upper()
    log.setLevel(logging.getLevelNamesMapping().get(level, logging.INFO))
    log.addHandler(logging.StreamHandler())
    log.propagate = False
    if isinstance(sys.stdout, io.TextIOWrapper):  # names may be in any script
        is_terminal = sys.stdout.isatty()
        sys.stdout.reconfigure(encoding=None if is_terminal else "utf-8", errors="replace")
    sys.setswitchinterval(5e-4)  # a worker needs Python only briefly, and its core idles meanwhile
    try:
        app()
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
