"""The page's routes, and a server that only this machine's user can reach."""

import contextlib
import logging
import secrets
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import flask
import pydantic
from waitress.server import create_server
from werkzeug.exceptions import HTTPException

from mct_tf.labeling.job import Job
from mct_tf.labeling.label_store import ConflictError
from mct_tf.labeling.replies import results_csv, state_of
from mct_tf.labeling.workbench import Change, Workbench
from mct_tf.pipelines.images.decoding import read_rgb
from mct_tf.pipelines.images.thumbnails import as_jpeg
from mct_tf.utils.errors import InputError, printable

LOOPBACK = "127.0.0.1"
STATIC = Path(__file__).parent / "static"
# Windows's registry may know better, and browsers then refuse the file.
TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
ENLARGED_SIDE = 1600
MOST_REQUEST_BYTES = 2**26
# A browser opens six connections, and a label must not wait behind thumbnails.
THREADS = 8


class Wish(pydantic.BaseModel, strict=True):
    count: int = pydantic.Field(ge=1, le=100)
    passed_over: set[int]


@contextlib.contextmanager
def serving(job: Job, port: int) -> Iterator[str]:
    """Yields the page's address. With port 0 the system picks a free one."""
    token = secrets.token_urlsafe(24)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    try:
        server: Any = create_server(
            app_of(job, token), host=LOOPBACK, port=port, threads=THREADS, max_request_body_size=MOST_REQUEST_BYTES
        )
    except OSError as error:
        raise InputError(f"Cannot listen on port {port}: {error.strerror}. Give another --port, or none.") from error
    threading.Thread(target=server.run, daemon=True).start()
    try:
        yield f"http://{LOOPBACK}:{server.effective_port}/{token}/"
    finally:
        server.task_dispatcher.shutdown()
        # In the server's own thread, which is waiting on these sockets.
        server.trigger.pull_trigger(server.close)


def app_of(job: Job, token: str) -> flask.Flask:
    app = flask.Flask(__name__, static_folder=None)
    # Any port, so that an SSH tunnel works. Another name would be a site that points its own at this machine.
    app.config["TRUSTED_HOSTS"] = [LOOPBACK, "localhost"]
    app.register_blueprint(_routes(job), url_prefix=f"/{token}")

    @app.before_request
    def guard() -> None:
        request = flask.request
        if not secrets.compare_digest(request.path[1:].partition("/")[0].encode(), token.encode()):
            flask.abort(403, "Open the address that `mct label` printed. It is new at each start.")
        if request.origin != f"http://{request.host}" and (request.origin or request.method not in ("GET", "HEAD")):
            flask.abort(403, "Only the page itself may ask.")

    @app.after_request
    def protect(response: flask.Response) -> flask.Response:
        response.headers.update(HEADERS)
        response.headers.setdefault("Cache-Control", "no-store")
        return response

    def refuse(error: Exception) -> flask.Response:
        if isinstance(error, HTTPException):
            return flask.Response(error.description, error.code, mimetype="text/plain")
        status = 409 if isinstance(error, ConflictError) else 400
        return flask.Response(printable(str(error)), status, mimetype="text/plain")

    for kind in (InputError, pydantic.ValidationError, *(400, 403, 404, 405, 503)):
        app.register_error_handler(kind, refuse)
    return app


def _routes(job: Job) -> flask.Blueprint:
    routes = flask.Blueprint("page", __name__)
    files = {file.name: file for file in STATIC.iterdir() if file.suffix in TYPES}

    def workbench() -> Workbench:
        return job.workbench or flask.abort(503, "The photos are still being read.")

    @routes.get("/")
    @routes.get("/static/<name>")
    def static(name: str = "index.html") -> flask.Response:
        file = files.get(name) or flask.abort(404)
        return flask.Response(file.read_bytes(), mimetype=TYPES[file.suffix])

    @routes.get("/photos")
    def photos() -> dict[str, Any]:
        names = job.workbench and [photo.name for photo in job.workbench.photos]
        file = printable(str(job.store.path))
        return {"title": job.title, "file": file, "done": job.done, "total": len(job.photos), "names": names}

    @routes.get("/<any(thumbnail, enlarged):size>/<int:number>")
    def picture(size: str, number: int) -> flask.Response:
        """Always made anew from the pixels, so that no file is sent as it is."""
        path = workbench().photos[number].path if number < len(workbench().photos) else flask.abort(404)
        if size == "thumbnail":
            jpeg = job.thumbnails.one(path)
        else:
            jpeg = as_jpeg(read_rgb(path, model_size=ENLARGED_SIDE // 4), ENLARGED_SIDE)
        return flask.Response(jpeg, mimetype="image/jpeg", headers={"Cache-Control": "private, max-age=86400"})

    @routes.get("/state")
    def state() -> dict[str, Any] | tuple[str, int]:
        version, sheet, problems = workbench().read()
        if flask.request.args.get("known") == version:
            return "", 204
        outlook = workbench().outlook(sheet)
        commands = job.commands(sheet, outlook.fewer_steps)
        # The classes as they first came, so that their keys outlast a reload.
        order = list(dict.fromkeys([*(photo.label for photo in workbench().photos), *sheet.labels.values()]))
        return state_of(outlook) | {"version": version, "problems": problems, "commands": commands, "order": order}

    @routes.post("/labels")
    def labels() -> tuple[str, int]:
        workbench().change(pydantic.TypeAdapter(list[Change]).validate_json(flask.request.get_data()))
        return "", 204

    @routes.post("/suggestions")
    def suggestions() -> list[int]:
        wish = Wish.model_validate_json(flask.request.get_data())
        return workbench().suggest(wish.count, wish.passed_over)

    @routes.get("/predictions.csv")
    def predictions() -> flask.Response:
        content = results_csv(workbench().photos, workbench().outlook(workbench().read()[1]))
        return flask.Response(content, mimetype="text/csv", headers={"Content-Disposition": "attachment"})

    return routes
