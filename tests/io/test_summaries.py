"""Total and subtotal rows."""

import numpy as np

from pbee.io import GroupSums, Table, find_total_labels

LABELS = ["a", "b", "Port subtotal", "c", "Summer St", "Hill Ergebnis", "GRAND_TOTAL"]
VALUES = np.array([1, 2, 3, 40, 50, 90, 93.0])


def test_find_total_labels():
    table = Table.from_columns({"id": LABELS, "tag": ["all"] + ["x"] * 6})
    assert find_total_labels(table, [0, 1]) == {"Port subtotal": [2], "Hill Ergebnis": [5], "GRAND_TOTAL": [6]}
    assert find_total_labels(table, [1], "all") == {"all": [0]}


def test_group_sums_leave_out_marked_rows():
    sums = GroupSums(VALUES, [2, 5, 6])
    assert set(sums.get_sums(2)) == {3, 90, 93}
    assert set(sums.get_sums(6)) == {90, 93}
    assert set(sums.get_sums(5, min_row_count=3)) == {93}
    assert set(sums.get_sums(5, any_length=True)) == {50, 90, 92, 93}


def test_group_sums_by_column_count_missing_values_as_zero():
    values = np.array([[3, 10], [1, np.nan], [2, 10]])
    assert np.unique(GroupSums(values, [0]).get_sums(0), axis=0).tolist() == [[3, 10]]
    assert np.isnan(values[1, 1])
