import numpy as np
import pytest

from pbee import InputError
from pbee.io import layout, read_table, reading

ROW_COUNT = 400
LINES = [f"{0.01 * index:.2f},{np.sin(index):.4e}" for index in range(ROW_COUNT)]


def build_text(changes=None, header="# A title\ntime [s],acceleration [g]\n"):
    return header + "".join(f"{(changes or {}).get(index, line)}\n" for index, line in enumerate(LINES))


def describe_table(path):
    try:
        table = read_table(path)
    except InputError as error:
        return str(error)
    cells = [table.text(index) for index in range(len(table.columns))]
    return table.columns, table.units, [list(column) for column in cells], table._lines.tolist(), table.warnings


TEXTS = {
    "commas": build_text(),
    "no header": build_text(header=""),
    "windows": build_text().replace("\n", "\r\n") + "\r\n\r\n",
    "spaces": build_text().replace(",", "  ").replace("\n0", "\n  0"),
    "decimal commas": build_text().replace(",", ";").replace(".", ","),
    "wider header": build_text(header="time,acceleration,note\n"),
    "narrower header": "time,acceleration\n" + "".join(f"{line},1\n" for line in LINES),
    "blank line": build_text({300: ""}),
    "drawn rule": build_text({300: "---,---"}),
    "short row": build_text({300: "6.00"}),
    "long row": build_text({300: "6.00,1,2"}),
    "early comment": build_text({20: "# sensor replaced"}),
    "total": build_text({ROW_COUNT - 1: "Total,3"}),
}
ASSET_LINES = {index: f"a{index},{index / 7:.3f},RC {index % 3}" for index in range(ROW_COUNT)}
for line in ("a, 1 ,b ", "id,value,class", "Source: a survey,,", "# a,1,b", '"a,b",1,c', "Total,1,b", "a,,b", "a,1"):
    for row in (299, ROW_COUNT - 1):
        TEXTS[f"{line} in row {row}"] = build_text(ASSET_LINES | {row: line}, "id,value,class\n")


@pytest.mark.parametrize("name", TEXTS)
def test_table_read_in_blocks_equals_the_one_read_row_by_row(name, tmp_path, monkeypatch):
    path = tmp_path / "table.csv"
    path.write_bytes(TEXTS[name].encode())
    with monkeypatch.context() as patch:
        patch.setattr(reading, "_CHUNK_LENGTH", 500)
        patch.setattr(layout, "BLOCK_CELL_COUNT", 100)
        actual = describe_table(path)
    monkeypatch.setattr(layout, "are_plain_rows", lambda *arguments: False)
    # A final quote sends every line through the csv module.
    path.write_bytes(TEXTS[name].encode() + b'""')
    assert actual == describe_table(path)
