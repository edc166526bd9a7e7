"""The command line. Results go to standard output; warnings and progress to standard error."""

from __future__ import annotations

import argparse
import contextlib
import io
import os
import sys
from collections.abc import Sequence
from importlib import resources
from pathlib import Path

from wrframe.analysis import source
from wrframe.analysis.analyze import analyze_file
from wrframe.analysis.export import check_folder
from wrframe.analysis.plan import Plan
from wrframe.analysis.result import Analysis, contents_of
from wrframe.analysis.settings import Settings
from wrframe.core.formats import format_share
from wrframe.errors import DataError, collect_warnings
from wrframe.example import EXAMPLES
from wrframe.inference.counts import SUMMARY_METHODS, Counts
from wrframe.inference.intervals import DEFAULT_METHOD
from wrframe.inference.significance import DEFAULT_TEST, TESTS
from wrframe.planning.pilot import size_from_pilot
from wrframe.planning.sizing import decided_and_benefit, power, sample_size
from wrframe.planning.sizing_all_pairs import power_all_pairs, sample_size_all_pairs
from wrframe.reporting import files, tables
from wrframe.reporting.report import check_report_path
from wrframe.reporting.strict_json import summary_record, to_json
from wrframe.reporting.text import to_text
from wrframe.version import __version__

_BAD_INPUT, _INTERRUPTED = 2, 130
_REPORT_HELP = "also write a report: .html, .docx, .xlsx or .tex; may be given more than once"


def _analysis(
    plan: Plan, data: Path | None, reports: Sequence[Path], folder: Path | None = None
) -> Analysis:
    if folder is not None:
        check_folder(folder, source.input_files(Settings(plan), data))
    for path in reports:  # before the long part
        check_report_path(path, source.input_files(Settings(plan), data))
    analysis = analyze_file(plan, data)
    for path in reports:
        analysis.report(path)
        print(f"Wrote {path}", file=sys.stderr)
    if folder is not None:
        analysis.export(folder)
        print(
            f"Wrote the data as analysed to {folder}. They hold the patients' ids.", file=sys.stderr
        )
    return analysis


def _analyze(args: argparse.Namespace) -> str:
    import joblib

    with joblib.parallel_config(n_jobs=args.jobs) if args.jobs else contextlib.nullcontext():
        analysis = _analysis(Plan.from_toml(args.plan), args.data, args.report, args.export)
        if args.json:
            return to_json(contents_of(analysis).record())
        return contents_of(analysis).text()


def _example(args: argparse.Namespace) -> str:
    plan, brief, full = EXAMPLES[args.name]
    reports = [path or Path(f"{args.name}.html") for path in args.report]
    return (full if args.full else brief)(_analysis(plan(), None, reports))


def _counts(args: argparse.Namespace) -> str:
    counts = Counts(args.wins, args.losses, args.ties)
    summary = counts.summary(args.method, args.test, args.confidence_level)
    if args.json:
        return to_json(summary_record(summary) | {"confidence_level": args.confidence_level})
    return to_text([str(counts), tables.summary(summary)])


def _sample_size_all_pairs(args: argparse.Namespace) -> str:
    if args.exact:
        raise DataError("--exact is for matched pairs. For all pairs, check with simulate_power.")
    decided, benefit = decided_and_benefit(args.win_ratio, args.net_benefit, args.p_tie)
    if benefit == decided:
        raise DataError("That net benefit leaves no losses, so the win ratio is infinite.")
    allocation = 1.0 if args.allocation is None else args.allocation
    ratio = args.win_ratio or (decided + benefit) / (decided - benefit)
    design = {
        "win_ratio": ratio,
        "p_tie": args.p_tie,
        "alpha": args.alpha,
        "allocation": allocation,
    }
    n_patients = sample_size_all_pairs(**design, power=args.power)
    reached = power_all_pairs(n_patients, **design)
    if args.json:
        return to_json({"n_patients": n_patients, "power": reached, "allocation": allocation})
    sentence = (
        f"{n_patients} patients, allocated {allocation:g} treated to 1 control, give "
        f"{format_share(reached)} power for a two-sided test of all pairs at "
        f"alpha = {args.alpha:g}."
    )
    if allocation == 1 and n_patients % 2:
        sentence += f" That is an odd number, so equal arms take {n_patients + 1}."
    return sentence


def _sample_size_of_plan(args: argparse.Namespace) -> str:
    for name in ("net_benefit", "alpha", "exact", "all_pairs"):
        if getattr(args, name) is not None and getattr(args, name) is not False:
            flag = name.replace("_", "-")
            raise DataError(f"--{flag} does not go with --plan, which takes --win-ratio.")
    settings = Settings(Plan.from_toml(args.plan))
    pilot = source.Source(settings).from_file(args.data)
    allocation = 1.0 if args.allocation is None else args.allocation
    size = size_from_pilot(settings, pilot, args.win_ratio, args.power, allocation)
    if args.json:
        return to_json(size)
    sentence = (
        f"{size['n_patients']} patients, allocated {allocation:g} treated to 1 control, give "
        f"{format_share(size['power'])} power for a win ratio of {args.win_ratio:g}, with "
        f"{format_share(size['p_tie'])} of pairs tied."
    )
    return to_text([sentence, str(size["note"])])


def _sample_size(args: argparse.Namespace) -> str:
    if args.plan is not None:
        return _sample_size_of_plan(args)
    if args.data is not None:
        raise DataError("--data needs --plan.")
    if args.alpha is None:
        args.alpha = 0.05
    if args.all_pairs:
        return _sample_size_all_pairs(args)
    if args.allocation is not None:
        raise DataError("--allocation needs --all-pairs, since matched pairs are one to one.")
    design = {key: getattr(args, key) for key in ("win_ratio", "net_benefit", "p_tie", "alpha")}
    n_pairs = sample_size(**design, power=args.power, exact=args.exact)
    reached = power(n_pairs, **design, exact=args.exact)
    if args.json:
        return to_json(
            {"n_pairs": n_pairs, "n_patients": 2 * n_pairs, "power": reached, "exact": args.exact}
        )
    how = "exactly" if args.exact else "by the normal approximation"
    return (
        f"{n_pairs} pairs ({2 * n_pairs} paired patients) give {format_share(reached)} power, "
        f"{how}, for a two-sided test at alpha = {args.alpha:g}."
    )


def _plan(args: argparse.Namespace) -> str:
    text = resources.files("wrframe.analysis").joinpath("starter.toml").read_text(encoding="utf-8")
    if args.file is None:
        return text.rstrip()
    files.write_whole({files.check_target(args.file): text.encode()})
    return f"Wrote {args.file}. Edit it, then run: wrframe analyze {args.file}"


def _workers(text: str) -> int:
    if text != "-1" and not (text.isdecimal() and int(text)):
        raise argparse.ArgumentTypeError("give a number of at least 1, or -1 for all cores")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="wrframe", description="Win-ratio analysis of clinical trials."
    )
    parser.add_argument("--version", action="version", version=f"wrframe {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(
        name: str, run: object, about: str, *, json: bool = False
    ) -> argparse.ArgumentParser:
        # Abbreviated flags would break when a later release adds a flag with the same start.
        added = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
        added.set_defaults(run=run)
        if json:
            added.add_argument("--json", action="store_true", help="print strict JSON")
        return added

    add = command("analyze", _analyze, "Run a plan on a trial's file.", json=True).add_argument
    add("plan", type=Path, help="the plan; 'wrframe plan' gives one to start from")
    add("--data", type=Path, metavar="FILE", help="the data, in place of the plan's file")
    add("--report", type=Path, action="append", default=[], metavar="FILE", help=_REPORT_HELP)
    add("--export", type=Path, metavar="FOLDER", help="also write the data as analysed, with ids")
    add(
        "--jobs",
        type=_workers,
        metavar="N",
        help="processes for resampling, or -1 for all cores; by default, threads share the cores",
    )

    add = command("plan", _plan, "Give a commented plan to start from.").add_argument
    add("file", type=Path, nargs="?", help="a new file to write; by default it is printed")

    add = command("counts", _counts, "Analyse the counts of matched pairs.", json=True).add_argument
    for name in ("wins", "losses", "ties"):
        add(name, type=int, help=f"the number of {name}")
    add("--method", default=DEFAULT_METHOD, choices=SUMMARY_METHODS, help="default: %(default)s")
    add("--test", default=DEFAULT_TEST, choices=list(TESTS), help="default: %(default)s")
    add(
        "--confidence-level", type=float, default=0.95, metavar="LEVEL", help="default: %(default)s"
    )

    sizing = command("sample-size", _sample_size, "Size a trial, matched or all pairs.", json=True)
    add = sizing.add_mutually_exclusive_group(required=True).add_argument
    add("--plan", type=Path, help="a plan whose file is a pilot; its arms are ignored")
    add("--p-tie", type=float, help="the share of pairs that tie, for a size by formula")
    add = sizing.add_argument
    add("--data", type=Path, metavar="FILE", help="the pilot, in place of the plan's file")
    add("--win-ratio", type=float, help="the effect to detect")
    add("--net-benefit", type=float, help="the effect, in place of --win-ratio")

    add("--power", type=float, default=0.8, help="default: %(default)s")
    add("--alpha", type=float, help="two-sided; default: 0.05")
    add("--exact", action="store_true", help="the smallest size whose exact power is enough")
    add("--all-pairs", action="store_true", help="size the all-pairs test, and not matched pairs")
    add(
        "--allocation",
        type=float,
        help="with --all-pairs or --plan, treated patients per control; default: 1",
    )

    add = command("example", _example, "Run a worked example.").add_argument
    add("name", choices=list(EXAMPLES))
    add("--full", action="store_true", help="print all its tables; for udca, those of the paper")
    add(
        "--report",
        type=Path,
        nargs="?",
        action="append",
        default=[],
        metavar="FILE",
        help=f"{_REPORT_HELP} (default: NAME.html)",
    )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    args = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a label's letters
    try:
        with collect_warnings(silent=True) as warnings:
            try:
                output = args.run(args)
            finally:
                for message in warnings:
                    print(f"warning: {message}", file=sys.stderr)
        print(output, flush=True)
    except BrokenPipeError:  # as under `head`; Python's last flush must not fail again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (DataError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return _BAD_INPUT
    except MemoryError:
        print(
            "error: There is not enough memory. Keep only the columns that the plan needs, lower "
            "--jobs, or use a larger machine.",
            file=sys.stderr,
        )
        return _BAD_INPUT
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0
