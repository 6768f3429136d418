"""The command line."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from .._support.files import write_atomically
from .._support.options import count, one_of
from ..datasets import _fetch
from . import _chen_2012, _chen_2019, _chong_2012, _kay_1976, _report
from ._figures import FAILED, Section
from ._studies import FEWEST_REPLICATES, Settings

PAPERS = {
    "chong-2012": _chong_2012,
    "chen-2019": _chen_2019,
    "chen-2012": _chen_2012,
    "kay-1976": _kay_1976,
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m addhaz.replicate",
        description="Compute the figures of four papers, and set them beside the printed ones.",
        epilog="The exit status is 1 if a figure that should reproduce does not, 2 for bad input.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"any of {', '.join(PAPERS)}; by default all")
    add("--full", action="store_true", help="run every simulated design, not just a few")
    add(
        "--replicates",
        type=int,
        metavar="N",
        help=f"replicates of each design, at least {FEWEST_REPLICATES}; "
        "with --full, by default as many as the paper ran",
    )
    add("--seed", type=int, default=0, help="the seed of the simulations (default: 0)")
    add(
        "--n-jobs",
        type=int,
        metavar="N",
        help="processes; -1 uses every core. It changes no figure",
    )
    add("--output", type=Path, metavar="FOLDER", help="write NAME.csv and NAME.txt here")
    add("--fetch", action="store_true", help="download the prostate trial's causes of death, once")
    add("--no-progress", action="store_true", help="show no progress bar")
    return parser


def _prostate(fetch: bool) -> pd.DataFrame | None:
    """Return the data with causes if their file is at hand; only ``fetch`` allows a download."""
    source = _fetch.cached_copy()
    return _fetch.fetch_prostate(source) if source is not None or fetch else None


def _prepare(options: argparse.Namespace) -> tuple[list[str], Settings]:
    """Check everything that could otherwise fail after a long run."""
    names = [one_of("NAME", name, PAPERS) for name in dict.fromkeys(options.names or PAPERS)]
    if options.replicates is not None:
        count("--replicates", options.replicates, FEWEST_REPLICATES)
    count("--seed", options.seed, 0)
    if options.n_jobs == 0:
        raise ValueError("--n-jobs must be a number of processes, or -1 for every core.")
    prostate = _prostate(options.fetch) if "chong-2012" in names else None
    if options.output is not None:
        options.output = options.output.expanduser()
        options.output.mkdir(parents=True, exist_ok=True)
        if not os.access(options.output, os.W_OK):
            raise ValueError(f"Cannot write in {options.output}. Give --output another folder.")
    progress = options.full and not options.no_progress
    return names, Settings(
        options.full, options.replicates, options.seed, options.n_jobs, progress, prostate
    )


def _replicate(name: str, settings: Settings, folder: Path | None) -> list[Section]:
    """Print a paper's tables as each is finished."""
    paper = PAPERS[name]
    scope = "every design" if settings.full else "a few designs; --full runs the rest"
    parts = [
        f"{paper.CITATION}\n{'=' * len(paper.CITATION)}\n"
        f"Simulations: seed {settings.seed}, {scope}.\n"
    ]
    print(parts[0], flush=True)
    sections = []
    for section in paper.sections(settings):
        sections.append(section)
        parts.append(_report.text(section))
        print(parts[-1], flush=True)
    if folder is not None:
        report = "\n".join([*parts, _report.tally(sections), ""])
        write_atomically(folder / f"{name}.txt", report.encode())
        write_atomically(folder / f"{name}.csv", _report.csv(sections).encode())
    return sections


def main(argv: Sequence[str] | None = None) -> int:
    """Run the replication, and return the exit status."""
    parser = _parser()
    options = parser.parse_intermixed_args(argv)
    try:
        names, settings = _prepare(options)
    except (ValueError, OSError, ImportError) as error:
        parser.error(str(error))
    done = {name: _replicate(name, settings, options.output) for name in names}
    for name, sections in done.items():
        print(f"{name}: {_report.tally(sections)}")
    failed = [
        f"{FAILED}: {name}, {section.title}: {figure.name}"
        for name, sections in done.items()
        for section in sections
        for figure in section.figures
        if figure.verdict == FAILED
    ]
    sys.stdout.flush()
    sys.stderr.writelines(f"{line}\n" for line in failed)
    return int(bool(failed))
