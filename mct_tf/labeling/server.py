"""Serves the labeling page so that only the user who started it can reach it.

The page shows private photos. So the server listens on the loopback address only, every address holds a random token
that other users of the machine do not know, and requests that other web sites cause are refused.
"""

import contextlib
import logging
import secrets
import sys
import threading
from collections.abc import Iterator
from typing import Any

import flask
from waitress.server import create_server
from werkzeug.exceptions import HTTPException

from mct_tf.labeling.job import Job
from mct_tf.labeling.routes import create_routes
from mct_tf.labeling.storage.label_store import ConflictError
from mct_tf.utils.errors import InputError, printable

LOOPBACK = "127.0.0.1"
# They keep the page from loading anything from elsewhere, and other sites from embedding it or its pictures.
SECURITY_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
# 192 random bits cannot be guessed.
TOKEN_BYTES = 24
# It is enough for the numbers of half a million photos.
MAX_REQUEST_BYTES = 2**22
# A browser opens six connections, and a label must not wait behind thumbnails.
SERVER_THREADS = 8
# Saving a label makes dozens of system calls. After each, it waits this long for the thread that is predicting to give
# up Python's lock. The default is 5 ms.
SWITCH_INTERVAL_SECONDS = 0.0005
# The page shows the reply to a refused request to the user, so these are sent as plain text.
PLAIN_TEXT_STATUSES = (400, 403, 404, 405, 503)


@contextlib.contextmanager
def serving(job: Job, port: int) -> Iterator[str]:
    """Serves the page and watches the job's folders, both in background threads, and yields the page's address.

    With port 0, the system picks a free port.

    Raises:
        InputError: If the port is taken.
    """
    token = secrets.token_urlsafe(TOKEN_BYTES)
    # Waitress warns whenever requests queue up, as a screen of thumbnails always does.
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    try:
        server: Any = create_server(
            create_app(job, token),
            host=LOOPBACK,
            port=port,
            threads=SERVER_THREADS,
            max_request_body_size=MAX_REQUEST_BYTES,
        )
    except OSError as error:
        raise InputError(f"Cannot listen on port {port}: {error.strerror}. Give another --port, or none.") from error
    stop_watching = threading.Event()
    earlier_switch_interval = sys.getswitchinterval()
    sys.setswitchinterval(SWITCH_INTERVAL_SECONDS)
    threading.Thread(target=server.run, daemon=True).start()
    threading.Thread(target=job.watch, args=[stop_watching], daemon=True).start()
    try:
        yield f"http://{LOOPBACK}:{server.effective_port}/{token}/"
    finally:
        stop_watching.set()
        sys.setswitchinterval(earlier_switch_interval)
        server.task_dispatcher.shutdown()
        # The sockets must be closed in the server's own thread, which is waiting on them.
        server.trigger.pull_trigger(server.close)
        job.finish()


def create_app(job: Job, token: str) -> flask.Flask:
    """Returns the Flask application, which answers only below `/TOKEN/`."""
    app = flask.Flask(__name__, static_folder=None)
    # Any port is allowed, so that an SSH tunnel works. Another host name would be that of a site which has pointed its
    # own name at this machine.
    app.config["TRUSTED_HOSTS"] = [LOOPBACK, "localhost"]
    app.register_blueprint(create_routes(job), url_prefix=f"/{token}")
    app.before_request(lambda: _check_request(token))
    app.after_request(_add_headers)
    app.register_error_handler(InputError, _reply_to_input_error)
    for status in PLAIN_TEXT_STATUSES:
        app.register_error_handler(status, _reply_to_http_error)
    return app


def _check_request(token: str) -> None:
    """Refuses a request that lacks the token, or that another site has caused."""
    request = flask.request
    sent_token = request.path[1:].partition("/")[0]
    if not secrets.compare_digest(sent_token.encode(), token.encode()):
        flask.abort(403, "Open the address that `mct label` printed. It is new at each start.")
    is_own_origin = request.origin == f"http://{request.host}"
    # Browsers send no origin when the page reads from its own server.
    is_plain_read = not request.origin and request.method in ("GET", "HEAD")
    if not (is_own_origin or is_plain_read):
        flask.abort(403, "Only the labeling page itself may make this request.")


def _add_headers(response: flask.Response) -> flask.Response:
    response.headers.update(SECURITY_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")
    return response


def _reply_to_input_error(error: InputError) -> flask.Response:
    status = 409 if isinstance(error, ConflictError) else 400
    return flask.Response(printable(str(error)), status, mimetype="text/plain")


def _reply_to_http_error(error: HTTPException) -> flask.Response:
    return flask.Response(error.description, error.code, mimetype="text/plain")
