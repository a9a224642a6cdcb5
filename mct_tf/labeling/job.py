"""One run of `mct label`: it checks the arguments, embeds the photos, and then watches the folders for changes."""

import contextlib
import dataclasses
import threading
import time
import warnings
from pathlib import Path

from mct_tf.classify.embedded_images import EmbeddedImages
from mct_tf.classify.state import ClassifierState
from mct_tf.encoders.encoder import Encoder
from mct_tf.io.files import archives
from mct_tf.io.images.thumbnails import Thumbnails
from mct_tf.io.inputs.class_names import read_class_names
from mct_tf.io.inputs.labeled import is_labels_file
from mct_tf.io.inputs.queries import find_queries
from mct_tf.io.inputs.support import join_support
from mct_tf.io.inputs.support_set import SupportSet
from mct_tf.io.tables.table import TEXT_SUFFIXES
from mct_tf.labeling.commands import build_commands, class_name_options, find_obstacles
from mct_tf.labeling.photo_index import PhotoIndex
from mct_tf.labeling.photo_listing import Listing, PhotoSources, read_stamps
from mct_tf.labeling.session import Session, View
from mct_tf.labeling.storage.class_list import ClassList
from mct_tf.labeling.storage.file_stamps import Stamp
from mct_tf.labeling.storage.label_store import LabelStore
from mct_tf.pretrained.table import DEFAULT_MODEL, TEXT_MODEL
from mct_tf.utils import progress
from mct_tf.utils.atomic import check_writable
from mct_tf.utils.errors import InputError, InputWarning, printable, short_list, warn

# The longer side of a thumbnail, in pixels. It is enough for the page's grid on a high-density screen.
THUMBNAIL_SIDE = 288
# The pause between two checks of the folders. It trades how soon the page follows against idle work.
MIN_PAUSE_SECONDS = 1.0
# With many photos the pause is this many times what a check takes, so that watching uses about 3% of one core.
PAUSE_PER_CHECK_TIME = 30
# One check embeds this many added photos, which takes a few seconds. In a large folder it embeds more, since the checks
# themselves and the predictions after each take longer.
MIN_PHOTOS_PER_CHECK = 32
LISTED_PER_EMBEDDED_PHOTO = 100
# A renamed photo is one that is gone and one that is new. If they are few, the page gets both changes together.
MAX_UNANNOUNCED_PHOTOS = 4


@dataclasses.dataclass(frozen=True)
class Arguments:
    """The arguments of `label` in `launch.py`, which describes them."""

    model: str | None
    query: list[Path]
    support: list[Path]
    labels: Path | None
    cache: bool = True
    use_names: bool = True
    group_by: str | None = None
    classes: str | None = None
    label_column: str | None = None


class Job:
    """Checks the arguments and lists the photos. That is quick, so the page can open before `embed` is called.

    Attributes:
        title: The photos' folder, for the page's heading.
        model: The model's name or path.
        store: The labels file.
        listing: The photos as they were last listed.
        thumbnails: The photos' thumbnails.
        embedded_count: How many photos have been embedded, for the page's progress bar.
        session: The state behind the page. It is None until `embed` has finished.

    Raises:
        InputError: If the photos, the support set or the labels file cannot be used.
    """

    def __init__(self, arguments: Arguments) -> None:
        self._arguments = arguments
        # The stamps are read before the photos are listed, so that a change in between is noticed later.
        self._stamps = read_stamps([*arguments.query, *arguments.support])
        queries = find_queries(arguments.query)
        self._root = queries.root
        self.title = printable(str(queries.root))

        labels_file = (arguments.labels or _default_labels_file(queries.root)).expanduser()
        self._sources = PhotoSources(
            query=arguments.query,
            support=[path for path in arguments.support if path.resolve() != labels_file.resolve()],
            labels_file=labels_file,
            group_by=arguments.group_by,
            label_column=arguments.label_column,
        )
        examples = self._sources.read_support()
        self._warn_if_photos_would_be_a_class(examples)
        _check_labels_file(labels_file, support_sources=examples.sources)
        self.store = LabelStore(labels_file)

        option_classes = {} if arguments.classes is None else read_class_names(arguments.classes)
        self._classes = ClassList(labels_file, option_classes)
        self.model = self._choose_model()
        self._classes.model = self.model
        # The labels file at the previous check for changes.
        self._previous_snapshot = self.store.read()
        self.listing = self._sources.list_photos(queries, examples, self._previous_snapshot.labeled)
        self.thumbnails = Thumbnails(arguments.cache, THUMBNAIL_SIDE)
        self.embedded_count = 0
        self.session: Session | None = None

    def embed(self, encoder: Encoder | None = None) -> None:
        """Embeds the photos and starts the session. `encoder` replaces the model of the arguments.

        Raises:
            InputError: If none of the photos can be read.
        """
        arguments = self._arguments
        encoder = encoder or Encoder(self.model, None, arguments.cache)
        classifier = ClassifierState.create(encoder, unknown=True, use_names=arguments.use_names)
        notes = self._notes_on_model(classifier)
        empty_index = PhotoIndex(classifier, EmbeddedImages(encoder, []), notes=notes)
        index = empty_index.updated(self.listing, self.thumbnails, self._count_embedded)
        if not index.is_query.any():
            raise InputError(f"None of the photos in {self.title} can be read. {' '.join(index.problems)}")
        session = Session(index, self.store, self._classes)
        session.follow_moved_examples(self.listing.photos)
        session.save_missing_fingerprints()
        # Class names may need the text model to be loaded, which the page's first request should not wait for.
        session.answers(session.view())
        self.session = session

    def watch(self, stop: threading.Event) -> None:
        """Checks for changes again and again, until `stop` is set."""
        pause = MIN_PAUSE_SECONDS
        while not stop.wait(pause):
            pause = MIN_PAUSE_SECONDS
            # A network share may have dropped. The next check tries again.
            with contextlib.suppress(OSError, InputError):
                pause = max(pause, PAUSE_PER_CHECK_TIME * self.check_for_changes())
                if self.session and self.session.index.waiting:
                    pause = 0

    def check_for_changes(self) -> float:
        """Brings the session up to date with the folders and the labels file.

        Of many added photos it embeds only a share, so that other changes are followed meanwhile.

        Returns:
            The seconds of processor time that it took to see whether anything has changed.
        """
        session = self.session
        if session is None:
            return 0.0
        start = time.thread_time()
        snapshot = session.view().snapshot
        stamps = self._read_all_stamps(labeled_places=set(snapshot.labeled))
        seconds = time.thread_time() - start

        # A file that has changed since the previous check may be one that an editor is still writing.
        if snapshot.content == self._previous_snapshot.content:
            session.save_missing_fingerprints()
        self._previous_snapshot = snapshot

        listing = self.listing
        is_changed = False
        if stamps != self._stamps:
            labeled_places = session.rematch_rows().snapshot.labeled
            listing = self._sources.list_photos_again(self._root, labeled_places, earlier=self.listing.photos)
            session.follow_moved_examples(listing.photos)
            is_changed = listing != self.listing
            if is_changed:
                self._announce_added_photos(session, listing)
        if is_changed or session.index.waiting:
            limit = max(MIN_PHOTOS_PER_CHECK, len(listing.photos) // LISTED_PER_EMBEDDED_PHOTO)
            session.index = session.index.updated(listing, self.thumbnails, self._count_embedded, limit)
        self.listing = listing
        self._stamps = stamps
        return seconds

    def finish(self) -> None:
        """Saves the fingerprints of any rows that were typed since the last check. The labels are saved already."""
        if self.session:
            self.session.save_missing_fingerprints()

    def commands(self, view: View) -> dict[str, list[str]]:
        """Returns the shell commands that the page shows, as `build_commands` describes them."""
        arguments = self._arguments
        name_options = class_name_options(view, self._classes, arguments.classes, arguments.use_names)
        return build_commands(view, self._sources, self._root, self.model, name_options)

    def obstacles(self, view: View) -> list[str]:
        """Returns why those commands would fail at present."""
        return find_obstacles(view, self._sources)

    def _choose_model(self) -> str:
        """Returns the given model, or else the default, which reads text if there are names or the last run's did."""
        arguments = self._arguments
        if arguments.model is not None:
            return arguments.model
        if arguments.classes is not None and arguments.use_names:
            return TEXT_MODEL
        if self._classes.previous_model == TEXT_MODEL:
            progress.say(f"Using {TEXT_MODEL}, as the last run did. For another model, give its name.")
            return TEXT_MODEL
        return DEFAULT_MODEL

    def _notes_on_model(self, classifier: ClassifierState) -> list[str]:
        """Returns a note for the page if the predictions may differ from the last run's for a reason not asked for."""
        classes = self._classes
        if self._arguments.model is None and classes.previous_model not in (None, self.model):
            return [printable(f"The last run used the model {classes.previous_model}, and this one uses {self.model}.")]
        had_names = classes.previous_model is None and classes.option_classes and self._arguments.classes is None
        if had_names and not classifier.reads_names:
            return [f"The class names are not read in this run. For that, start mct label {TEXT_MODEL}."]
        return []

    def _announce_added_photos(self, session: Session, listing: Listing) -> None:
        """Shows at once which photos are gone and how many wait, unless so few are new that they need no notice."""
        if len(session.index.new_photos(listing)) > MAX_UNANNOUNCED_PHOTOS:
            session.index = session.index.updated(listing, self.thumbnails, self._count_embedded, limit=0)

    def _read_all_stamps(self, labeled_places: set[str]) -> dict[str, Stamp | None]:
        """Returns the stamps of all files whose change may change the listing."""
        stamps = read_stamps([*self._sources.query, *self._sources.support])
        # A labels file or a vector file can name photos that lie in none of those folders.
        other_photos = [photo.path for photo in self.listing.photos if str(photo.path) not in stamps]
        unlisted_places = labeled_places - {photo.place for photo in self.listing.photos}
        other_photos += [Path(place) for place in unlisted_places]
        return stamps | read_stamps(other_photos)

    def _count_embedded(self, count: int) -> None:
        self.embedded_count += count

    def _warn_if_photos_would_be_a_class(self, examples: SupportSet) -> None:
        """Warns if the page's `mct check` command would take the folder of photos for one of the class folders.

        That command has no `--query`. It leaves out the photos' folder only if the labels file is in it.
        """
        sources = self._sources
        support_folders = {path.resolve() for path in sources.support}
        if all(support_folders.isdisjoint(path.resolve().parents) for path in sources.query):
            return
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            as_checked = join_support(sources.support, [sources.labels_file.parent], label_column=sources.label_column)
        mistaken_classes = sorted(as_checked.by_class.keys() - examples.by_class.keys())
        if mistaken_classes:
            warn(
                f"The photos lie inside --support, so mct check would take {short_list(mistaken_classes)} for a class. "
                "Before you run that, move the photos out, or keep the labels file in their folder."
            )


def _default_labels_file(query_root: Path) -> Path:
    """Returns `labels.csv` in the photos' folder, or `NAME-labels.csv` beside an archive or a single file."""
    root = archives.on_disk(query_root)
    if root.is_dir():
        return root / "labels.csv"
    return root.with_name(f"{root.stem}-labels.csv")


def _check_labels_file(path: Path, support_sources: tuple[Path, ...]) -> None:
    """Checks that the page may write this file, and creates its folder."""
    if path.suffix.lower() not in TEXT_SUFFIXES or (path.is_file() and not is_labels_file(path)):
        raise InputError(f"--labels must name a CSV file, such as labels.csv. Received: {path}")
    if path.resolve() in [source.resolve() for source in support_sources]:
        raise InputError(f"{path} is read as part of --support. Name another file with --labels, or drop --support.")
    try:
        check_writable(path)
        path.parent.mkdir(parents=True, exist_ok=True)
    except (InputError, OSError) as error:
        raise InputError(f"{error} Name another place for the labels with --labels.") from error
