import json

import pytest

from mct_tf import InputError, InputWarning
from mct_tf.io.inputs.class_names import read_class_names
from mct_tf.labeling.storage.class_list import ClassList


def test_a_class_keeps_its_number_through_renames_merges_their_undoing_and_a_restart(tmp_path):
    classes, first = ClassList(tmp_path / "labels.csv", {}), {"cat": 1, "dog": 2, "fox": 3}
    assert classes.assign_numbers(first) == first
    assert classes.assign_numbers(["fox", "dog", "tom"]) == {"tom": 1, "dog": 2, "fox": 3}
    assert classes.assign_numbers(["fox", "dog", "cat"]) == first
    assert classes.assign_numbers(["fox", "cat"]) == {"cat": 1, "fox": 3}
    assert classes.assign_numbers(["owl", "fox", "cat"])["owl"] == 4
    assert classes.assign_numbers(["owl", "fox", "dog", "cat"]) == first | {"owl": 4}
    assert classes.assign_numbers(["owl", "tom", "dog", "cat"])["tom"] == 3
    assert ClassList(tmp_path / "labels.csv", {}).assign_numbers(["owl", "dog"]) == {"dog": 2, "owl": 4}


def test_two_classes_never_share_a_number_and_free_keys_are_used_again(tmp_path):
    classes = ClassList(tmp_path / "labels.csv", {})
    classes.assign_numbers("abcdefghi")
    classes.assign_numbers("xbcdefghi")
    classes.assign_numbers("xbcdefg")
    assert classes.assign_numbers("axbcdefg") == dict(zip("xbcdefga", range(1, 9), strict=True))


def test_declared_classes_last_until_another_list_is_given(tmp_path):
    file, given = tmp_path / "labels.csv", {"cat": None, "dog": "a puppy"}
    classes = ClassList(file, given)
    classes.declared = classes.declared_after({"cat": None, "fox": ""})
    classes.assign_numbers([])
    assert ClassList(file, given).declared == ClassList(file, {}).declared == {"dog": "a puppy", "fox": None}
    assert ClassList(file, {"owl": None}).assign_numbers([]) == {"owl": 1}
    with pytest.raises(InputError, match="equals sign"):
        classes.declared_after({"a=b": ""})


@pytest.mark.parametrize("declared", [{"a,b": None}, {"ibis": 'white, with a "bill",', "#1": None}, {"a": "b"}])
def test_any_classes_can_be_given_to_a_command(tmp_path, declared):
    classes = ClassList(tmp_path / "labels.csv", declared)
    assert classes.declared_after({"new": ""}) == declared | {"new": None}
    assert read_class_names(classes.as_option(declared)) == declared


def test_version_1_opens_a_damaged_file_is_named_and_a_newer_one_refused(tmp_path):
    stored = {"format_version": 1, "numbers": {"cat": 4}, "declared": {"cat": None}, "given": {}}
    (file := tmp_path / ".labels.csv.classes.json").write_text(json.dumps(stored))
    assert ClassList(tmp_path / "labels.csv", {}).assign_numbers([]) == {"cat": 4}
    file.write_text("{")
    with pytest.warns(InputWarning, match="damaged"):
        ClassList(tmp_path / "labels.csv", {})
    file.write_text(json.dumps(stored | {"format_version": 2}))
    with pytest.raises(InputError, match="Upgrade"):
        ClassList(tmp_path / "labels.csv", {})
