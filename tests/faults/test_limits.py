"""Input past a limit is rejected by a process that has little memory and little time."""

import json
import sys
import zipfile

import openpyxl
import pytest

from pbee import limits

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")

CAPPED = """
    import json, os, resource, sys
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    resource.setrlimit(resource.RLIMIT_AS, (2 * 2**30,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
    import pbee
    from pbee.io import read_json, read_table, read_toml, read_xml
    def get_error(call):
        try:
            eval(call)
        except pbee.InputError as error:
            return str(error)[:1000]
        return "accepted"
    print(json.dumps([get_error(call) for call in json.loads(sys.argv[1])]))
"""


def assert_errors(python, expected):
    process = python(CAPPED, json.dumps(list(expected)))
    assert process.returncode == 0, process.stderr[-2000:]
    for (call, substring), message in zip(expected.items(), json.loads(process.stdout), strict=True):
        assert substring in message, call


def write_workbook(path, cells="", texts="", padding=0):
    openpyxl.Workbook().save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts["xl/worksheets/sheet1.xml"] = f"<worksheet><sheetData>{cells}</sheetData></worksheet>"
    parts["xl/sharedStrings.xml"] = f"<sst>{texts}</sst>"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
        with archive.open("padding", "w") as member:
            for _ in range(padding):
                member.write(bytes(2**20))


def test_oversized_files_are_rejected(python, tmp_path):
    for name, size in (("huge.csv", limits.FILE_BYTES), ("huge.toml", limits.TOML_BYTES)):
        with (tmp_path / name).open("wb") as file:
            file.truncate(size + 1)
    texts = {
        "long.csv": "x\n" + "1\n" * (limits.TABLE_ROWS + 1),
        "wide.csv": "1.5," * limits.TABLE_COLUMNS + "\n",
        "line.csv": "1" * 20_000_000,
        "sparse.csv": ",".join(f"c{i}" for i in range(5000)) + "\n" + "1.5,2\n" * 20_000,
        "deep.toml": "a = " + "[" * 100_000,
        "key.toml": "a." * 100_000 + "a = 1",
        "digits.toml": "a = " + "9" * 100_000,
        "deep.json": "[" * 100_000,
        "deep.xml": "<a>" * 100_000,
        "many.xml": "<a>" + "<b/>" * limits.XML_ELEMENTS + "</a>",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    write_workbook(tmp_path / "packed.xlsx", padding=limits.WORKBOOK_UNPACKED_BYTES // 2**20)
    one = '<row r="{1}"><c r="{0}{1}" t="s"><v>0</v></c></row>'
    write_workbook(tmp_path / "stray.xlsx", one.format("A", 1) + one.format("XFD", 1_000_000), "<si><t>a</t></si>")
    repeated = "".join(one.format("A", row) for row in range(1, 5000))
    write_workbook(tmp_path / "texts.xlsx", repeated, f"<si><t>{'a' * 2**20}</t></si>")
    assert_errors(
        python,
        {
            "read_table('huge.csv')": "the limit is 512 MB",
            "read_toml('huge.toml')": "the limit is 32 MB",
            "read_table('long.csv')": "the limit is 2,000,000",
            "read_table('wide.csv')": "the limit is 100,000",
            "read_table('line.csv')": "a line of over",
            "read_table('sparse.csv')": "50,000,000 cells",
            "read_toml('deep.toml')": "64 levels",
            "read_toml('key.toml')": "64 levels",
            "read_toml('digits.toml')": "thousands of digits",
            "read_json('deep.json')": "64 levels",
            "read_xml('deep.xml')": "64 levels",
            "read_xml('many.xml')": "too many elements",
            "read_table('packed.xlsx')": "unpacks to",
            "read_table('stray.xlsx')": "reaches row 1,000,000 and column 16,384",
            "read_table('texts.xlsx')": "too much text",
        },
    )


def test_oversized_studies_are_rejected(python, study):
    def format_call(settings, path=study.name):
        return f"pbee.run({path!r}, {settings})"

    entry = "{'id': 'library:ceiling', 'stories': 'all', 'value': 1, 'blocks': %d}"
    keep_settings = {"analysis.method": "simulation", "analysis.keep_realizations": True}
    assert_errors(
        python,
        {
            format_call({"building.stories": 10**9}): "at most 300",
            format_call({"analysis.realizations": 10**12}): "at most 100,000,000",
            format_call("{'analysis.intensities': list(range(1, 1002))}"): "1 to 1,000",
            format_call(f"{{'building.stories': 300, 'components': [{entry % 1}] * 5000}}"): "the limit is 200,000",
            format_call(f"{{'components': [{entry % 10**6}]}}"): "the limit is 1,000,000",
            format_call(keep_settings | {"analysis.realizations": 10**8}): "at most 200,000,000",
            format_call({"components.1.stories": "1-999999"}): "expected stories from 1 to 2",
            format_call(
                "{'surface.magnitudes': [5 + i / 400 for i in range(999)], 'surface.distances': list(range(1, 999))}",
                "surface.toml",
            ): "at most 10,000",
            format_call({"class.type": "monte-carlo", "class.samples": 10**9}, "class.toml"): "at most 100,000",
            "pbee.plan('msa', trials=10**9)": "at most 10,000,000",
        },
    )
