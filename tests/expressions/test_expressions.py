import ast
import datetime
import math
import operator
import random

import numpy as np
import pandas as pd
import pytest

import wrframe as wr
from wrframe.core.columns import Table
from wrframe.errors import collect_warnings, for_reader
from wrframe.expressions.expression import Expression, columns_read, with_expression

DF = pd.DataFrame(
    {
        "id": ["P1", "P2", "P3", "P4"],
        "AGE": [70, 17, None, 70],
        "DTHFL": ["Y", "", None, "Y"],
        "RANDDT": pd.to_datetime(["2024-01-01", "2024-02-28", "2023-12-31", None]),
        "DTHDT": pd.to_datetime(["2024-01-11", None, None, None]),
        "EOSDT": pd.to_datetime(["2024-06-01", "2024-03-01", None, "2024-06-01"]),
        "dose (µg)": [0, 2, 4, 8],
        "empty": np.nan,
    }
)


def plain(series):
    return [None if pd.isna(value) else value for value in series]


def values(text, df=DF):
    return plain(Expression.parse(text).evaluate(df))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("DTHFL == 'Y'", [True, False, False, True]),
        ("' y' != DTHFL", [False, True, True, False]),
        ("DTHFL == ''", [False, True, True, False]),
        ("is_missing(DTHFL)", [False, True, True, False]),
        ("first_known(DTHDT, EOSDT) - RANDDT + 1", [11, 3, None, None]),
        ("'old' if AGE >= 65 else 'young'", ["old", "young", None, "old"]),
        ("AGE > 18 or DTHFL == ''", [True, True, True, True]),
        ("AGE > 18 and DTHFL == 'Y'", [True, False, False, True]),
        ("18 <= AGE < 80", [True, False, None, True]),
        ("AGE not in [17, 18]", [True, False, None, True]),
        ("(AGE > 18) + True", [2, 1, None, 2]),
        ("max(AGE, 18, `dose (µg)`)", [70, 18, None, 70]),
        ("AGE ** 0", [1, 1, None, 1]),
        ("year(RANDDT + 1)", [2024, 2024, 2024, None]),
        ("RANDDT + 2 == date('2024-03-01')", [False, True, False, None]),
        ("empty == 'Y'", [False] * 4),
        ("empty > 3", [None] * 4),
        ("first_known(empty, DTHDT) - RANDDT", [10, None, None, None]),
        ("log(`dose (µg)`) / log(2) if `dose (µg)` > 0 else None", [None, 1, 2, 3]),
        ("\n  age\n  + 1", [71, 18, None, 71]),
        (r"'Crohn\'s #1'", ["Crohn's #1"] * 4),
    ],
)
def test_the_rules_of_the_language(text, expected):
    assert values(text) == expected


@pytest.mark.parametrize(
    "convert",
    [
        lambda df: df.convert_dtypes(),
        lambda df: df.convert_dtypes(dtype_backend="pyarrow"),
        lambda df: df.astype(object),
        lambda df: df.astype("category"),
        lambda df: df.assign(RANDDT=df.RANDDT.dt.date, DTHDT=df.DTHDT.dt.tz_localize("Asia/Tokyo")),
        lambda df: df.astype({"RANDDT": "datetime64[s]", "AGE": "float32"}),
    ],
)
def test_the_types_of_columns_do_not_matter(convert):
    text = "first_known(DTHDT, EOSDT) - RANDDT + AGE * (DTHFL == 'Y') + is_missing(empty)"
    assert values(text, convert(DF)) == [81, 3, None, None]


@pytest.mark.parametrize(
    ("text", "marked", "words"),
    [
        ("1 + __import__('os')", "__import__('os')", "no function"),
        ("'é' == AGE.real", "AGE.real", "backticks"),
        ("AGE[0]", "AGE[0]", "cannot hold"),
        ("1 + (lambda: 1)", "lambda: 1", "cannot hold"),
        ("AGE % 2", "AGE % 2", "cannot hold"),
        ("(AGE > 1) & (AGE < 2)", "(AGE > 1) & (AGE < 2)", "as words"),
        ("AGE is None", "AGE is None", "is_missing"),
        ("AGE = 1", "=", "=="),
        ("AGE # years", "#", "cannot hold"),
        ("DTHFL in ['Y' 'N']", "'Y' 'N'", "comma"),
        ("DTHFL in 'Y'", "DTHFL in 'Y'", "a list"),
        ("f'{AGE}'", "f'{AGE}'", "cannot hold"),
        ("1 + frist_known(AGE, 1)", "frist_known(AGE, 1)", "'first_known'"),
        ("max(AGE)", "max(AGE)", "two values"),
        ("min(AGE, 1, key=abs)", "min(AGE, 1, key=abs)", "cannot hold"),
        ("date('01/03/2024')", "date('01/03/2024')", "year first"),
        ("AGE + 'a'", "AGE + 'a'", "numbers or dates"),
        ("1e999", "1e999", "too large"),
    ],
)
def test_what_is_outside_the_language_is_refused_at_its_place(text, marked, words):
    with pytest.raises(wr.DataError, match=words) as caught:
        Expression.parse(text)
    line, marks = str(caught.value).splitlines()[-2:]
    assert line[marks.index("^") : len(marks)] == marked


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1 + AGEE", "Did you mean 'AGE'.*\n.*\n {8}\\^{4}$"),
        ("DTHFL == 1", "'DTHFL' is text"),
        ("AGE in ['17', '70']", "'AGE' is a number"),
        ("RANDDT > '2024-01-01'", r"date\("),
        ("RANDDT > 3", "one kind"),
        ("RANDDT + EOSDT", "A date can only"),
        ("3 - RANDDT", "A date can only"),
        ("DTHFL and AGE > 1", "condition is needed"),
        ("not AGE", "condition is needed"),
        ("DTHFL < 'Z'", "no order"),
        ("year(AGE)", "takes a date"),
    ],
)
def test_what_does_not_fit_the_columns_is_refused(text, words):
    with pytest.raises(wr.DataError, match=words):
        values(text)


def test_the_limits():
    assert values("abs(" * 50 + "1" + ")" * 50) == [1] * 4
    nested = ["(" * 51 + "1" + ")" * 51, "0<(" * 40 + "1" + ")<1" * 40]
    for text in ("-" * 51 + "1", "-" * 1999 + "1", "1**" * 600 + "1", *nested):
        with pytest.raises(wr.DataError, match="50 levels"):
            Expression.parse(text)
    with pytest.raises(wr.DataError, match="2,000 characters"):
        Expression.parse("a" * 2001)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1 / `dose (µg)`", r"missing for 1 patient \('P1'\)"),
        ("log(AGE - 17)", r"missing for 1 patient \('P2'\)"),
        ("9 ** 9 ** 9 ** 9", "missing for 4 patients"),
        ("DTHFL in ['Y', 'Dead']", "no row for 'Dead'"),
        ("DTHFL == 'Yes'", "no row for 'Yes'|2 patients .* is 'Y'"),
    ],
)
def test_losses_and_doubtful_labels_are_warned_of(text, words):
    with pytest.warns(wr.DataWarning, match=words):
        values(text)


def test_a_row_whose_condition_is_missing_is_left_out_and_counted():
    with pytest.warns(wr.DataWarning, match=r"where leaves out rows of 1 patient \('P3'\)"):
        kept = Expression.parse("AGE >= 18").holds(Table(DF), "where")
    assert kept.tolist() == [True, False, False, True]


def test_what_is_compared_with_an_id_reaches_no_report():
    df = DF.assign(name=["Ab", "Cd", "Ef", "Gh"])
    expression = Expression.parse("id not in ['P1', 'P9'] and AGE > 17 and 'Abb' != name")
    assert expression.shown(df) == (
        "id not in [(withheld), (withheld)] and AGE > 17 and (withheld) != name"
    )
    with collect_warnings(silent=True) as messages:
        expression.evaluate(df)
    assert "P9" in "".join(messages)
    assert not any(word in for_reader(text) for text in messages for word in ("P9", "P1", "Ab"))


def test_a_name_that_is_a_column_is_that_column():
    df = pd.DataFrame({"a": [5], "b": [3], "a - b": [0], "end of study": [1]}, index=[7])

    def column_or_expression(df, text):
        return with_expression(Table(df), text, "unless").column(text)

    assert column_or_expression(df, "a - b").to_dict() == {7: 0}
    assert column_or_expression(df, "a  - b").to_dict() == {7: 2}
    assert columns_read("a - b", df.columns) == ["a - b"]
    assert columns_read("b if A else c", df.columns) == ["b", "a", "c"]
    with pytest.raises(wr.DataError, match="Did you mean 'end of study'"):
        column_or_expression(df, "end of studdy")


def test_the_result_shares_nothing_with_the_frame():
    df = pd.DataFrame({"x": [1.0, 2.0]})
    for text in ("x", "x if True else x", "first_known(x, x)", "+x", "max(x, x)"):
        assert not np.shares_memory(Expression.parse(text).evaluate(df).to_numpy(), df.x.to_numpy())


OPERATORS = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul},
    **{ast.Div: operator.truediv, ast.Pow: math.pow, ast.Eq: operator.eq, ast.NotEq: operator.ne},
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
}
FUNCTIONS = {
    **{"abs": abs, "log": math.log, "min": min, "max": max},
    **{"year": lambda day: day.year, "date": datetime.date.fromisoformat},
}


def strictly(function, *operands):
    """Apply a function to one row's values: missing in, or no answer, gives missing."""
    if None in operands:
        return None
    if function in (operator.add, operator.sub) and isinstance(operands[0], datetime.date):
        if isinstance(operands[1], datetime.date):
            return (operands[0] - operands[1]).days
        return function(operands[0], datetime.timedelta(operands[1]))
    try:
        return function(*(v.strip().lower() if isinstance(v, str) else v for v in operands))
    except (ValueError, ZeroDivisionError, OverflowError):
        return None


def sql(decisive, conditions):
    if decisive in conditions:
        return decisive
    return None if None in conditions else not decisive


def one_row(node, row):
    """The slow and obvious version. Blank text is '', and anything else that is missing is None."""

    def each(nodes):
        return [one_row(item, row) for item in nodes]

    match node:
        case ast.Constant(value):
            return value
        case ast.Name(name):
            return row[name]
        case ast.UnaryOp(ast.Not(), operand):
            return strictly(operator.not_, *each([operand]))
        case ast.UnaryOp(ast.USub(), operand):
            return strictly(operator.neg, *each([operand]))
        case ast.BoolOp(word, operands):
            return sql(isinstance(word, ast.Or), each(operands))
        case ast.Compare(left, [ast.In()], [ast.List(items)]):
            return sql(True, [strictly(operator.eq, *each([left, item])) for item in items])
        case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
            return strictly(OPERATORS[type(sign)], *each([left, right]))
        case ast.IfExp(condition, if_true, if_false):
            condition, if_true, if_false = each([condition, if_true, if_false])
            blank = "" if isinstance(if_true, str) else None
            return {None: blank, True: if_true, False: if_false}[condition]
        case ast.Call(ast.Name("is_missing"), operands):
            return each(operands)[0] in (None, "")
        case ast.Call(ast.Name("first_known"), operands):
            known = [value for value in each(operands) if value not in (None, "")]
            return known[0] if known else each(operands)[0]
        case ast.Call(ast.Name(name), operands):
            return strictly(FUNCTIONS[name], *each(operands))


# N is a number, C a condition, D a date and T text.
LEAVES = {
    "N": ["x", "y", "k", "0", "2", "0.5"],
    "C": ["b", "True", "x > 0", "s == 'a'"],
    "D": ["d", "e", "date('2024-01-02')"],
    "T": ["s", "t", "'a'", "'B '", "''"],
}
FORMS = {
    "N": "N + N;N - C;N * N;N / N;N ** k;-N;abs(N);log(N);min(N, N);max(N, C, N);D - D;year(D)",
    "C": "N < N;N >= N;N == N;N != C;D <= D;D > D;T == T;T != T;not C;C and C;C or C or C;"
    "N in [0, 2, N];T in ['a', T];is_missing(N);is_missing(T);is_missing(D);is_missing(C)",
    "D": "D + k;D - k;min(D, D);max(D, D)",
    "T": "T",
}


def random_expression(rng, kind, depth):
    if not depth or rng.random() < 0.15:
        return rng.choice(LEAVES[kind])
    forms = [*FORMS[kind].split(";"), f"{kind} if C else {kind}", f"first_known({kind}, {kind})"]
    return "".join(
        f"({random_expression(rng, letter, depth - 1)})" if letter in FORMS else letter
        for letter in rng.choice(forms)
    )


def test_random_expressions_agree_with_a_row_by_row_version():
    rng = random.Random(0)
    days = [None, *(datetime.date(2023, 12, 30) + datetime.timedelta(n) for n in range(5))]
    numbers, labels = [None, -1.5, 0.0, 1.0, 2.0], ["", "a", "A", "b", "c"]
    cells = {"x": numbers, "y": numbers, "k": [-1, 0, 3], "b": [True, False, None]}
    cells |= {"d": days, "e": days, "s": labels, "t": labels}
    rows = [{name: rng.choice(options) for name, options in cells.items()} for _ in range(40)]
    df = pd.DataFrame(rows).astype({"b": "boolean", "d": "datetime64[ns]"})
    for _ in range(400):
        text = random_expression(rng, rng.choice("NNCCDT"), 3)
        with collect_warnings(silent=True):
            actual = [v.date() if isinstance(v, pd.Timestamp) else v for v in values(text, df)]
        expected = [one_row(ast.parse(text, mode="eval").body, row) for row in rows]
        expected = [pytest.approx(v) if isinstance(v, float) else v for v in expected]
        assert actual == [None if isinstance(v, str) and not v else v for v in expected], text


def test_any_text_gives_a_result_or_a_data_error():
    rng = random.Random(0)
    operands = "AGE DTHFL RANDDT empty 1 0 1e300 99999999999999999999 None True 'Y' '' `AGE` "
    signs = "+ - * / ** == != < in not and or if else ( ) [ ] , is . : = ' \" ` \\ @ 1j ... "
    others = "abs( log( min( year( date( first_known( is_missing( lambda for µ é \0 \ud800"
    pieces = (operands * 4 + signs + others).split()
    worked = 0
    for _ in range(4_000):
        text = " ".join(rng.choices(pieces, k=rng.choice([1, 3, 3, 3, 4, 5, 8])))
        try:
            with collect_warnings(silent=True):
                assert len(Expression.parse(text).evaluate(DF)) == len(DF)
            worked += 1
        except wr.DataError:
            pass
    assert worked > 200
