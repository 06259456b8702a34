"""The schema, and not the code's names, fixes what a file holds."""

from dataclasses import dataclass

import pytest

from sklearn_chebext._compat.schema import SCHEMA, TAGS, Saved, decode, encode


@pytest.mark.parametrize("tag", SCHEMA)
def test_every_field_of_a_fitted_class_is_saved(tag):
    saved = SCHEMA[tag]
    assert sorted(saved.attributes().values()) == sorted(saved.kind.__match_args__)


def test_a_class_and_its_attributes_can_be_renamed_with_no_new_format(monkeypatch):
    @dataclass
    class Renamed:
        width: int
        order: int

    monkeypatch.setitem(SCHEMA, "Terms", Saved(Renamed, "n_columns=width order"))
    monkeypatch.setitem(TAGS, Renamed, "Terms")
    in_file = {"_type": "Terms", "n_columns": 3, "order": 2}
    assert decode(in_file) == Renamed(width=3, order=2)
    assert encode(Renamed(width=3, order=2)) == in_file
