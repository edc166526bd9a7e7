"""Reading a report's claims from its text. Each check yields the faults that it finds."""

import itertools
import math
import re
from collections import Counter

from audit.draws import CONTROL, TREATED

from wrframe.reporting.blocks import Bullets, FigureBlock, TableBlock, tables_in

COUNT = r"(\d[\d,]*)"
NUMBER = r"(-?\d[\d.]*(?:e-\d+)?|inf(?:inite)?|undefined)"
SHARE = r"(?:\d[\d,]* \()?([<>]?\d[\d.]*)%"
RESULT = re.compile(
    rf"win ratio is {NUMBER} \([\d.]+% CI (?P<interval>[^;)]+); "
    r"(?P<sided>one-sided )?p (?:= )?(?P<p>[^)]+)\)(?P<verdict>.*?)\.(?: |$)"
)
SHARES = re.compile(rf"did better than .*? in {SHARE}\)? and worse in {SHARE}")


def number(text):
    text = text.replace(",", "").replace("infinite", "inf").replace("undefined", "nan")
    return float(text.strip("<> "))


def shows(text, value):
    """Tell whether `text` is `value`, rounded to the digits that it has."""
    if text[0] in "<>":
        return value < number(text) if text[0] == "<" else value > number(text)
    if not (math.isfinite(value) and math.isfinite(number(text))):
        return str(number(text)) == str(float(value))
    digits, _, exponent = text.partition("e")
    last_digit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    return abs(number(text) - value) <= 0.5001 * last_digit


def _prose(blocks):
    for block in blocks:
        if isinstance(block, str):
            yield block
        elif isinstance(block, Bullets):
            yield from block.items
        elif isinstance(block, TableBlock | FigureBlock):
            yield from block.notes


class Report:
    """A document as its reader meets it: paragraphs, and tables of text."""

    def __init__(self, document):
        blocks = [*document.opening, *itertools.chain(*document.sections.values())]
        self.first_page = " ".join(_prose(document.opening))
        self.paragraphs = list(_prose(blocks))
        self.tables = tables_in(blocks)
        captions = [b.caption for b in blocks if isinstance(b, TableBlock | FigureBlock)]
        cells = [str(cell) for table in self.tables for row in table.rows for cell in row]
        self.text = "\n".join([*self.paragraphs, *captions, *cells])
        self.result = RESULT.search(self.first_page)

    def rows(self, heading):
        """Return each table that has a column under `heading`, as a dict for each row."""
        return [
            [
                {column.heading: str(cell) for column, cell in zip(table.columns, row, strict=True)}
                for row in table.rows
            ]
            for table in self.tables
            if heading in [column.heading for column in table.columns]
        ]


def patients(report, truth, keys):
    """Every count of patients on the first page is one of distinct patients."""
    page = report.first_page
    stated = re.search(rf"compares {COUNT} patients", page)
    # A matched study may begin with everyone, if it goes on to say how many were matched.
    allowed = [truth.analysed, truth.compared] if "matching" in keys else [truth.analysed]
    if not stated or number(stated[1]) not in [counts[2] for counts in allowed]:
        yield f"patients: the first page does not compare {truth.analysed[2]}"
    by_arm = re.search(rf"{COUNT} with {TREATED} and {COUNT} with {CONTROL}", page)
    if by_arm and tuple(map(number, by_arm.groups())) not in [counts[:2] for counts in allowed]:
        yield f"patients: {by_arm[0]!r}, for {truth.analysed[:2]}"
    in_sets = re.search(rf"hold {COUNT} treated patients and {COUNT} controls", page)
    if in_sets and tuple(map(number, in_sets.groups())) != truth.analysed[:2]:
        yield f"patients: {in_sets[0]!r}, for {truth.analysed[:2]}"
    figures = set(map(number, re.findall(COUNT, page)))
    if truth.analysed[0] not in figures:
        yield f"patients: the first page never gives the {truth.analysed[0]} treated in the result"
    if "matching" not in keys and (lost := truth.compared[2] - truth.analysed[2]):
        by_arm = {truth.compared[arm] - truth.analysed[arm] for arm in (0, 1)}
        if not (figures & {lost, truth.compared[2]} or by_arm - {0} <= figures):
            yield f"patients: the first page is silent on the {lost} who were left out"
    if truth.n_rows > truth.analysed[2] and re.search(rf"\b{truth.n_rows} patients", report.text):
        yield f"patients: {truth.n_rows} rows are called patients"


def shares(report, truth, keys):
    """The pairs, the shares, the ratio and the p-value are those of the recount."""
    if truth.is_crude or (truth.conclusion is None and not report.result):
        return
    stated = SHARES.search(report.first_page)
    if not (report.result and stated):
        yield "shares: the first page gives no result"
        return
    n_pairs = re.search(rf"In {COUNT} (matched )?pairs?\b", report.first_page)
    if n_pairs and number(n_pairs[1]) != round(truth.counts.sum()) and "censoring" not in keys:
        yield f"shares: {n_pairs[0]!r}, for {truth.counts.sum():.0f}"
    if truth.shares is not None and not all(map(shows, stated.groups(), 100 * truth.shares)):
        yield f"shares: {stated.groups()}, for {truth.shares}"
    counts = re.findall(rf"in {COUNT} \(", stated[0])
    if counts and list(map(number, counts)) != truth.counts[:2].round().tolist():
        yield f"shares: the counts are {counts}, for {truth.counts[:2]}"
    if not shows(report.result[1], truth.ratio):
        yield f"shares: the ratio is {report.result[1]}, for {truth.ratio}"
    if not shows(report.result["p"], truth.pvalue):
        yield f"shares: p is {report.result['p']}, for {truth.pvalue}"
    if bool(report.result["sided"]) != (keys["alternative"] != "two-sided"):
        yield f"shares: the p-value is not shown as {keys['alternative']}"


def _stated_conclusion(words):
    if re.search("no conclusion|no test", words, re.IGNORECASE):
        return None
    if re.search("does not show|neither|no association", words):
        return 0
    for conclusion, arm, bound in ((1, TREATED, "non-inferior|above"), (-1, CONTROL, "below")):
        if re.search(rf"favours {arm}|{arm} is associated with better|shows .*({bound})", words):
            return conclusion
    return words


def verdict(report, truth, keys):
    """The arm that is favoured is the one that the plan's test favours."""
    page = report.first_page
    if truth.is_crude:
        if re.search("favours|associated with better|non-inferior", page):
            yield "verdict: a confounded result has a conclusion"
        return
    stated = _stated_conclusion(report.result["verdict"] if report.result else page)
    if stated != truth.conclusion:
        yield f"verdict: {stated!r}, for {truth.conclusion}"
    if "in undefined" in page:
        yield "verdict: undefined shares stand in a sentence"
    if not keys.get("randomized", True) and re.search(f"favours ({TREATED}|{CONTROL})", page):
        yield "verdict: an association is worded as an effect"
    if truth.conclusion and keys.get("null", 1) != 1 and "chance could explain" in page:
        yield "verdict: hidden bias contradicts the test against a margin"
    if re.search(r"explain the .*result away", page):
        yield "verdict: a gamma that only loses significance explains the result away"


def holds(report, truth, cases):
    """`cases` has the recount of each case that can touch the primary result, by name."""
    if truth.is_crude:
        return
    page = report.first_page
    tested = {n: c.conclusion for n, c in cases.items() if c and c.conclusion is not None}
    changed = {name for name, conclusion in tested.items() if conclusion != truth.conclusion}
    held = re.search(r"holds in (?:the|all|both) ?(\d*)", page)
    changes = re.search(r"changes in (?:(\d+) of )?the (\d*)[^.]*", page)
    if truth.conclusion is None or not tested:
        if held or changes:
            yield f"holds: {(held or changes)[0]!r}, where there is nothing to compare"
    elif not changed:
        if changes or not held or int(held[1] or 1) != len(tested):
            yield f"holds: {(changes or held or ['nothing'])[0]!r}, but it holds in {len(tested)}"
    elif held or not changes:
        yield f"holds: {(held or ['nothing'])[0]!r}, but it changes in {sorted(changed)}"
    elif (int(changes[1] or 1), int(changes[2] or 1), set(re.findall('"(.*?)"', changes[0]))) != (
        len(changed),
        len(tested),
        changed,
    ):
        yield f"holds: {changes[0]!r}, but it changes in {sorted(changed)} of {len(tested)}"


def one_value(report, truth, cases):
    """The first page's figures are those of the tables."""
    if not report.result or truth.conclusion is None:
        return
    figures = [report.result[1].replace("infinite", "inf"), *report.result.group("interval", "p")]
    estimates = report.rows("Estimand")[0][0]
    planned = [row for rows in report.rows("Case") for row in rows if "As planned" in row["Case"]]
    for row in [estimates, *planned[:1]]:
        intervals = [cell for heading, cell in row.items() if re.search("CI|Interval", heading)]
        if [row.get("Estimate") or row["Win ratio"], *intervals[:1], row["p"]] != figures:
            yield f"one value: the first page has {figures}, and a table {row}"

    stated = SHARES.search(report.first_page)
    by_endpoint, n_pairs = report.rows("Win ratio so far")[0], truth.counts.sum()
    if by_endpoint[-1]["Win ratio so far"] != figures[0]:
        yield f"one value: the ratio is {figures[0]}, and by endpoint {by_endpoint[-1]}"
    for heading, counted, share in zip(
        ("Won", "Lost"), ("Wins", "Losses"), stated.groups() if stated else (), strict=False
    ):
        if heading in by_endpoint[0]:
            total = sum(number(row[heading].rstrip("%")) for row in by_endpoint)
        else:
            total = 100 * sum(number(row[counted].split()[0]) for row in by_endpoint) / n_pairs
        if abs(total - number(share)) > 0.051 * (1 + len(by_endpoint)):
            yield f"one value: {heading} is {share}%, and by endpoint {total:.1f}%"
        if planned and planned[0].get(heading, f"{share}%") != f"{share}%":
            yield f"one value: {heading} is {share}%, and as planned {planned[0][heading]}"

    for name, case in cases.items():
        shown = [
            row["Win ratio"] for rows in report.rows("Case") for row in rows if name in row["Case"]
        ]
        if case and shown and not any(shows(text, case.ratio) for text in shown):
            yield f"one value: the case {name!r} has {shown}, for {case.ratio}"


def said_once(report):
    """No sentence stands twice, even under the names of different rows."""
    sentences = Counter(
        sentence
        for paragraph in report.paragraphs
        for sentence in re.split(r"(?<!et al\.)(?<=\.) (?=[A-Z])", paragraph)
    )
    for sentence, count in sentences.items():
        if count > 1:
            yield f"twice: {sentence!r}"


def no_ids(report):
    if re.search(r"Person-\d", report.text):
        yield "ids: the report names a patient"
