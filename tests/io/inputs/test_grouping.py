import struct
import zipfile

import numpy as np
import pillow_heif
import pytest
from PIL import ExifTags, Image

from mct_tf import InputError
from mct_tf.heads.groups import number_groups
from mct_tf.io.images.capture_time import read_capture_time
from mct_tf.io.images.metadata import JPEG_HEADER_BYTES
from mct_tf.io.inputs.grouping import resolve_groups, unlabeled
from mct_tf.io.inputs.support import list_support
from mct_tf.utils.errors import InputWarning


def write(root, names, times=()):
    for name, time in zip(names, times or [None] * len(names), strict=True):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        exif = Image.Exif()
        if time:
            exif[ExifTags.IFD.Exif] = {ExifTags.Base.DateTimeOriginal: time}
        Image.new("RGB", (8, 8)).save(root / name, exif=exif)
    return [root / name for name in names]


def found(rule, files, *sources):
    return number_groups(resolve_groups(rule, unlabeled(files, sources))).tolist()


def test_a_patterns_first_brackets_name_the_burst(tmp_path):
    files = write(tmp_path, ["a/sign1_1.png", "a/sign10_1.png", "b/sign1_2.png", "a/x.png", "a/y.png"])
    assert found(r"(sign\d+)_(\d)", files) == [0, 1, 0, 2, 3]


@pytest.mark.filterwarnings("ignore:Not grouping 2 photos")
def test_time_joins_close_shots_within_a_folder_across_midnight_and_in_an_archive(tmp_path):
    names = ["a/9.jpg", "a/1.jpg", "a/2.png", "a/3.jpg", "b/1.jpg", "a/4.jpg", "a/5.jpg", "a/6.jpg"]
    times = ["2024:01:01 23:59:58", "2024:01:02 00:00:03", "2024:01:02 00:00:00", "2024:01:02 00:00:07"]
    files = write(tmp_path, names, [*times, times[0], None, "0000:00:00 00:00:00", "0000:00:00 00:00:00"])
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name in names:
            archive.write(tmp_path / name, name)
    assert (
        found("time", files)
        == found("time", [tmp_path / "all.zip" / name for name in names])
        == [0, 0, 0, *range(1, 6)]
    )


def test_neither_the_given_folder_nor_a_class_folder_is_a_burst(tmp_path):
    files = write(tmp_path, ["1.png", "2.png", "a/1.png", "a/2.png", "b/1.png"])
    assert found("folder", files, tmp_path) == [0, 1, 2, 2, 3]

    write(tmp_path / "labeled", ["cat/1.png", "cat/2.png", "cat/x/1.png", "cat/x/2.png", "dog/x/1.png"])
    support = list_support(tmp_path / "labeled", groups="folder")
    assert (support.labels, number_groups(support.groups).tolist()) == (["cat"] * 4 + ["dog"], [0, 1, 2, 2, 3])


def test_a_column_of_the_labels_file_names_the_burst(tmp_path):
    write(tmp_path, [f"{number}.png" for number in range(4)])
    (tmp_path / "labels.csv").write_text("path,Visit (id),label\n0.png,7,cat\n1.png,,cat\n2.png,7,cat\n3.png,,dog\n")
    assert number_groups(list_support(tmp_path, groups="visit (id)").groups).tolist() == [0, 1, 0, 2]
    with pytest.raises(InputError, match=r"groups nothing.*path, visit \(id\), label"):
        list_support(tmp_path, groups="visits")


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("time", "no image has a capture time"),
        ("folder", "no image is in a folder"),
        (r"(burst\d)", "the pattern is in no path"),
        ("burst", "a column of the labels file"),
        ("", "groups nothing"),
        ("(a", "not a valid pattern"),
        ([1], "2 images but 1 groups"),
        (3, "2 images but 0 groups"),
        ([[1], [2]], "a name or a number"),
    ],
)
def test_a_rule_that_matches_nothing_is_an_error(rule, message, tmp_path):
    with pytest.raises(InputError, match=message):
        found(rule, write(tmp_path, ["1.png", "2.png"]), tmp_path)


def test_a_rule_that_joins_nothing_is_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="no two images"):
        found(r"(\d)\.png", write(tmp_path, ["1.png", "2.png"]))


def test_a_missing_value_is_no_group():
    assert found(np.array([1, np.nan, np.nan, 1]), [b""] * 4) == found(["a", "", "", "a"], [b""] * 4) == [0, 1, 2, 0]


def write_tags(file, exif_tags=None, main_tags=None):
    exif = Image.Exif()
    exif.update(main_tags or {})
    if exif_tags:
        exif[ExifTags.IFD.Exif] = exif_tags
    Image.new("RGB", (8, 8)).save(file, exif=exif)
    return file


def numbered_names(count):
    return [f"{number}.jpg" for number in range(count)]


def test_a_stuck_clock_groups_nothing_and_leaves_the_other_bursts(tmp_path):
    times = ["2024:05:01 10:00:00"] * 11 + ["2024:05:02 10:00:00"] * 3
    with pytest.warns(InputWarning, match=r"Not grouping 11 photos by time.*stuck.*0.jpg"):
        assert found("time", write(tmp_path, numbered_names(14), times)) == [*range(11), 11, 11, 11]


@pytest.mark.parametrize(
    ("times", "symptom"),
    [
        (["2024:05:01 10:00:00"] * 6, "stuck"),
        (["0000:00:00 00:00:00"] * 2, "never set"),
        (["1970:01:01 00:00:04", "1970:01:01 00:00:05"], "never set"),
        (["2000:01:01 00:00:04", "2000:01:01 00:00:05"], "never set"),
    ],
)
def test_a_bad_clock_on_every_photo_is_a_warning_and_no_error(times, symptom, tmp_path):
    with pytest.warns(InputWarning, match=symptom) as warnings:
        assert found("time", write(tmp_path, numbered_names(len(times)), times)) == list(range(len(times)))
    assert len(warnings) == 1


@pytest.mark.filterwarnings("error")
def test_a_fast_burst_is_no_stuck_clock(tmp_path):
    files = []
    for frame in range(20):
        tags = {ExifTags.Base.DateTimeOriginal: "2024:05:01 10:00:00", ExifTags.Base.SubsecTimeOriginal: f"{frame:02}"}
        files.append(write_tags(tmp_path / f"{frame}.jpg", tags))
    assert found("time", files) == [0] * 20


def reconyx_note(second, byte_order="<"):
    return b"\x01\xf1" + bytes(20) + struct.pack(f"{byte_order}6H", second, 30, 11, 5, 17, 2024) + bytes(40)


@pytest.mark.parametrize(
    "tags",
    [
        {ExifTags.Base.MakerNote: reconyx_note(7)},
        {ExifTags.Base.MakerNote: reconyx_note(7, ">")},
        {ExifTags.Base.DateTimeDigitized: "2024:05:17 11:30:07", ExifTags.Base.MakerNote: reconyx_note(9)[:25]},
        {ExifTags.Base.DateTimeDigitized: "2024:05:17 11:30:07", ExifTags.Base.DateTimeOriginal: "    :  :  "},
        {ExifTags.Base.DateTimeOriginal: "2024-05-17 11:30:07", ExifTags.Base.MakerNote: reconyx_note(9)},
    ],
)
def test_the_best_time_that_a_photo_has_is_read(tags, tmp_path):
    file = write_tags(tmp_path / "1.jpg", tags, main_tags={ExifTags.Base.DateTime: "2025:01:01 08:00:00"})
    assert str(read_capture_time(file).time) == "2024-05-17 11:30:07"


def test_another_makers_note_is_not_guessed_at(tmp_path):
    file = write_tags(tmp_path / "1.jpg", {ExifTags.Base.MakerNote: b"XY" + reconyx_note(7)[2:]})
    with pytest.raises(InputError, match="another camera's maker note"):
        found("time", [file])


def test_the_time_of_the_last_change_groups_with_a_warning(tmp_path):
    files = []
    for second in (10, 11, 30):
        tags = {ExifTags.Base.DateTime: f"2024:05:17 11:30:{second}"}
        files.append(write_tags(tmp_path / f"{second}.jpg", main_tags=tags))
    with pytest.warns(InputWarning, match="3 photos by the EXIF tag DateTime"):
        assert found("time", files) == [0, 0, 1]


@pytest.mark.parametrize("format", ["HEIF", "WEBP"])
def test_a_time_is_found_after_the_pixels(format, tmp_path):
    pillow_heif.register_heif_opener()
    exif = Image.Exif()
    exif[ExifTags.IFD.Exif] = {ExifTags.Base.DateTimeOriginal: "2024:05:17 11:30:07"}
    noise = np.random.default_rng(0).integers(0, 256, (400, 400, 3), np.uint8)
    file = tmp_path / "photo"
    Image.fromarray(noise).save(file, format, exif=exif.tobytes(), quality=100)
    assert file.read_bytes().index(b"2024:05:17") > JPEG_HEADER_BYTES
    assert str(read_capture_time(file).time) == "2024-05-17 11:30:07"


def test_a_time_is_found_in_a_jpeg_with_a_long_header(tmp_path):
    (file,) = write(tmp_path, ["1.jpg"], ["2024:05:17 11:30:07"])
    comment = b"\xff\xfe\xff\xff" + bytes(65533)
    content = file.read_bytes()
    file.write_bytes(content[:2] + 3 * comment + content[2:])
    assert str(read_capture_time(file).time) == "2024-05-17 11:30:07"


def test_a_single_subfolder_is_a_group(tmp_path):
    files = write(tmp_path, ["visit/1.png", "visit/2.png"])
    assert found("folder", files, tmp_path) == [0, 0]


def test_a_folder_that_merely_holds_all_the_images_is_no_group(tmp_path):
    names = ["images/1.png", "images/2.png"]
    files = write(tmp_path, names)
    with pytest.raises(InputError, match="groups nothing"):
        found("folder", files, *files)

    (tmp_path / "labels.csv").write_text("path,label\nimages/1.png,cat\nimages/2.png,dog\n")
    with pytest.raises(InputError, match="groups nothing"):
        list_support(tmp_path / "labels.csv", groups="folder")

    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name in names:
            archive.write(tmp_path / name, name)
    with pytest.raises(InputError, match="groups nothing"):
        found("folder", [tmp_path / "all.zip" / name for name in names], tmp_path / "all.zip")
