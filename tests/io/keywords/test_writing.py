import hypothesis
import pytest
from hypothesis import strategies

from mct_tf import InputError, InputWarning
from mct_tf.io.keywords import xmp
from mct_tf.io.keywords.reading import read_keywords
from mct_tf.io.keywords.writing import write_keywords
from tests.io.keywords.files import DARKTABLE_SIDECAR, exiftool, needs_exiftool, tags_of, write_photo

pytestmark = needs_exiftool


@pytest.fixture
def photo(tmp_path):
    return write_photo(tmp_path / "a.jpg")


def test_exiftool_reads_a_new_sidecar_and_the_photo_stays(photo, tmp_path):
    content = photo.read_bytes()
    write_keywords({photo: ["Birds|Indigo Bunting", 'a <b> & "猫", AC/DC']})
    tags = tags_of(tmp_path / "a.jpg.xmp")
    assert tags["HierarchicalSubject"] == ["Birds|Indigo Bunting", 'a <b> & "猫", AC/DC']
    assert tags["Subject"] == ["Indigo Bunting", 'a <b> & "猫", AC/DC']
    assert tags["Validate"] == ["OK"] and photo.read_bytes() == content


def test_a_second_run_replaces_only_our_keywords(photo, tmp_path):
    sidecar = tmp_path / "a.xmp"
    sidecar.write_text(DARKTABLE_SIDECAR)
    sidecar.chmod(0o640)
    before = tags_of(sidecar)
    write_keywords({photo: ["Birds|Owl", "Places|Lisbon", "Cities|Lisbon"]})
    exiftool(sidecar, "-Subject+=mine", "-HierarchicalSubject+=mine")
    write_keywords({photo: ["Birds|Jay"]})

    after = tags_of(sidecar)
    assert after.pop("Subject") == [*before.pop("Subject"), "mine", "Jay"]
    assert after.pop("HierarchicalSubject") == [*before.pop("HierarchicalSubject"), "mine", "Birds|Jay"]
    assert all(after[name] == value for name, value in before.items() if name != "XMPToolkit")
    assert sidecar.stat().st_mode & 0o777 == 0o640 and not (tmp_path / "a.jpg.xmp").exists()
    assert read_keywords([photo]) == {photo: ["Places|Lisbon", "mine"]}


def test_everything_else_in_a_sidecar_is_kept_and_an_equal_answer_writes_nothing(photo, tmp_path):
    sidecar = tmp_path / "a.jpg.xmp"
    sidecar.write_text(DARKTABLE_SIDECAR)
    write_keywords({photo: ["cat"]})
    for part in ("<!-- a comment -->", 'xmp:Nickname="two&#10;lines"', 'darktable:params="00ff"'):
        assert part in sidecar.read_text()
    inode = sidecar.stat().st_ino
    write_keywords({photo: ["cat"]})
    assert sidecar.stat().st_ino == inode


def test_predictions_become_examples_only_when_the_user_accepts_them(photo, tmp_path, capsys):
    write_keywords({photo: ["Birds|Owl"]})
    exiftool(photo, "-IPTC:Keywords=Owl")  # A manager has copied it into the photo.
    assert read_keywords([photo]) == {}
    assert "predicted for 1 photo are not examples" in capsys.readouterr().err
    exiftool(tmp_path / "a.jpg.xmp", "-XMP-mct:all=")
    assert read_keywords([photo]) == {photo: ["Birds|Owl"]}


def test_a_new_sidecar_carries_the_photos_metadata_and_follows_later_edits(photo, tmp_path):
    sidecar = tmp_path / "a.jpg.xmp"
    exiftool(photo, "-XMP:Rating=5", "-Subject=old", "-Subject=kept", "-Subject=unwanted")
    write_keywords({photo: ["cat"]})
    tags = tags_of(sidecar)
    assert tags["Rating"] == ["5"] and tags["HierarchicalSubject"] == ["old", "kept", "unwanted", "cat"]

    exiftool(photo, "-Subject-=old", "-Subject+=new")
    exiftool(sidecar, "-Subject-=unwanted", "-HierarchicalSubject-=unwanted")
    assert read_keywords([photo]) == {photo: ["kept", "new"]}
    write_keywords({photo: ["dog"]})
    assert tags_of(sidecar)["Subject"] == ["kept", "new", "dog"]


def test_digikams_own_list_gets_the_keywords_too(photo, tmp_path):
    exiftool(tmp_path / "a.jpg.xmp", "-TagsList=People/Ana")
    write_keywords({photo: ["Birds|Owl"]})
    assert tags_of(tmp_path / "a.jpg.xmp")["TagsList"] == ["People/Ana", "Birds/Owl"]
    write_keywords({photo: []})
    assert tags_of(tmp_path / "a.jpg.xmp")["TagsList"] == ["People/Ana"]


def test_what_cannot_be_written_is_named_and_stops_nothing(photo, tmp_path):
    other = write_photo(tmp_path / "b.jpg")
    (tmp_path / "a.xmp").write_text("<damaged")
    with pytest.warns(InputWarning, match=r"a\.xmp is damaged"), pytest.warns(InputWarning, match="cannot be keywords"):
        write_keywords({photo: ["cat"], other: ["bell\a", "dog"], write_photo(tmp_path / "c.jpg"): []})
    assert (tmp_path / "a.xmp").read_text() == "<damaged"
    assert sorted(file.name for file in tmp_path.glob("*.xmp")) == ["a.xmp", "b.jpg.xmp"]
    with pytest.raises(InputError, match="No sidecar was written"):
        write_keywords({tmp_path / "gone.jpg": ["cat"], tmp_path / "x.zip/a.jpg": ["cat"]})


@hypothesis.given(strategies.lists(strategies.text(max_size=8), max_size=4))
def test_any_keywords_survive_and_leave_no_trace(texts):
    keywords = [text for text in map(xmp.clean_keyword, texts) if text and not xmp.FORBIDDEN_CHARACTER.search(text)]
    packet = xmp.Packet(DARKTABLE_SIDECAR.encode())
    before = packet.keywords()
    packet.add_keywords(keywords)
    packet = xmp.Packet(packet.to_bytes())
    assert set(packet.keywords()) == {*before, *keywords}
    packet.remove_keywords(keywords)
    assert packet.keywords() == before
