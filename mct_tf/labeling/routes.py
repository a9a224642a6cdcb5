"""The requests that the page may make. `server.py` decides who may make them, and turns errors into replies."""

from pathlib import Path
from typing import Annotated, Any, TypeVar

import flask
import numpy as np
import pydantic

from mct_tf.classify.search import check_search
from mct_tf.io.images.decoding import read_rgb
from mct_tf.io.images.thumbnails import as_jpeg
from mct_tf.labeling.changes import LabelChange, PhotoNumbers
from mct_tf.labeling.job import Job
from mct_tf.labeling.replies import classes_reply, photos_reply, predictions_csv, state_reply
from mct_tf.labeling.session import Session
from mct_tf.utils.errors import InputError, printable

STATIC_FOLDER = Path(__file__).parent / "static"
# Python's `mimetypes` asks the registry on Windows, which may give a wrong type, and browsers then refuse the file.
MIME_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
# The longer side, in pixels, of a picture that fills a window and of one that is zoomed in three times.
PICTURE_SIDES = {"enlarged": 1600, "zoomed": 4800}
# The decoder keeps a photo's shorter side at least twice as long as a model's input. Asking for a quarter of the longer
# side thus leaves enough pixels for photos of up to 2:1, and decodes large JPEGs much faster.
PICTURE_SIDE_PER_MODEL_SIZE = 4
# A photo's number never comes to mean another photo, so the browser may keep a picture for a day.
PICTURE_CACHE_CONTROL = "private, max-age=86400"
# These three limits are well above what a person can use, and bound the work that one request causes.
MAX_SEARCH_RESULTS = 1000
MAX_SEARCH_TEXT_LENGTH = 1000
MAX_SUGGESTIONS = 100
NO_CONTENT = ("", 204)

Body = TypeVar("Body", bound=pydantic.BaseModel)


class LabelsRequest(pydantic.BaseModel, strict=True):
    changes: Annotated[list[LabelChange], pydantic.Field(fail_fast=True)]
    # Pairs of a class and its description, which may be empty. None removes the class.
    declared: Annotated[list[tuple[str, str | None]], pydantic.Field(fail_fast=True)] = []


class SuggestionsRequest(pydantic.BaseModel, strict=True):
    count: int = pydantic.Field(ge=1, le=MAX_SUGGESTIONS)
    passed_over: PhotoNumbers


class SearchRequest(pydantic.BaseModel, strict=True):
    """A search either for words or for photos that are like some others."""

    text: str | None = pydantic.Field(None, max_length=MAX_SEARCH_TEXT_LENGTH)
    like: PhotoNumbers = []


def _parse_body(model: type[Body]) -> Body:
    try:
        return model.model_validate_json(flask.request.get_data())
    except pydantic.ValidationError as error:
        first_error = error.errors(include_input=False)[0]
        location = ".".join(str(part) for part in first_error["loc"])
        raise InputError(f"The request is not valid: {location}: {first_error['msg']}.") from None


def _list_static_files() -> dict[str, Path]:
    """Returns the page's own files by their address. No other file is served, whatever path is asked for."""
    files = [file for file in STATIC_FOLDER.rglob("*") if file.suffix in MIME_TYPES]
    return {file.relative_to(STATIC_FOLDER).as_posix(): file for file in files}


def create_routes(job: Job) -> flask.Blueprint:
    """Returns the routes of the page for this job."""
    routes = flask.Blueprint("page", __name__)
    static_files = _list_static_files()

    def session() -> Session:
        if job.session is None:
            flask.abort(503, "The photos are still being read.")
        return job.session

    @routes.get("/")
    @routes.get("/static/<path:name>")
    def static_file(name: str = "index.html") -> flask.Response:
        if name not in static_files:
            flask.abort(404)
        file = static_files[name]
        return flask.Response(file.read_bytes(), mimetype=MIME_TYPES[file.suffix])

    @routes.get("/photos")
    def photos() -> dict[str, Any]:
        """Gives the progress of the embedding, and the list of photos once that has finished."""
        return {
            "title": job.title,
            "file": printable(str(job.store.path)),
            "done": job.embedded_count,
            "total": len(job.listing.photos),
            "index": photos_reply(job.session.index) if job.session else None,
        }

    @routes.get("/<any(thumbnail, enlarged, zoomed):size>/<int:number>")
    def picture(size: str, number: int) -> flask.Response:
        """Gives a JPEG that is made anew from the pixels, so that no file is ever sent as it is."""
        index = session().index
        if number >= len(index.photos) or not index.is_present[number]:
            flask.abort(404)
        path = index.photos[number].path
        if size == "thumbnail":
            jpeg = job.thumbnails.get(path)
        else:
            side = PICTURE_SIDES[size]
            jpeg = as_jpeg(read_rgb(path, model_size=side // PICTURE_SIDE_PER_MODEL_SIZE), side)
        return flask.Response(jpeg, mimetype="image/jpeg", headers={"Cache-Control": PICTURE_CACHE_CONTROL})

    @routes.get("/state")
    def state() -> dict[str, Any] | tuple[str, int]:
        """Gives the labels and the predictions, unless the page has this version already."""
        view = session().view()
        if flask.request.args.get("known") == view.version:
            return NO_CONTENT
        return state_reply(view, session().answers(view))

    @routes.get("/commands")
    def commands() -> dict[str, list[str]]:
        view = session().view()
        return {**job.commands(view), "obstacles": job.obstacles(view)}

    @routes.post("/labels")
    def save_labels() -> dict[str, Any]:
        request = _parse_body(LabelsRequest)
        saved = session().save_changes(request.changes, dict(request.declared))
        return {**classes_reply(saved.view), "changed": saved.changed_count}

    @routes.post("/drop-dead-rows/<int:count>")
    def drop_dead_rows(count: int) -> tuple[str, int]:
        session().drop_dead_rows(count)
        return NO_CONTENT

    @routes.post("/accept-losses")
    def accept_losses() -> tuple[str, int]:
        session().accept_losses()
        return NO_CONTENT

    @routes.post("/suggestions")
    def suggestions() -> list[int]:
        request = _parse_body(SuggestionsRequest)
        return session().suggest(request.count, set(request.passed_over))

    @routes.post("/search")
    def search() -> list[int]:
        """Gives the numbers of the photos that match best, the best first."""
        request = _parse_body(SearchRequest)
        index = session().index
        check_search(request.text, bool(request.like))
        if any(number >= len(index.photos) for number in request.like):
            raise InputError("There is no such photo.")
        if request.text:
            similarities = index.embedded.similarity_to_text(request.text)
        else:
            similarities = index.embedded.similarity_to_rows(request.like)
        queries = np.flatnonzero(index.is_query)
        best_first = np.argsort(-similarities[queries], stable=True)
        return queries[best_first[:MAX_SEARCH_RESULTS]].tolist()

    @routes.get("/predictions.csv")
    def download_predictions() -> flask.Response:
        view = session().view()
        content = predictions_csv(view.index, session().answers(view).predictions)
        return flask.Response(content, mimetype="text/csv", headers={"Content-Disposition": "attachment"})

    return routes
