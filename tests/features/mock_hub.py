"""As much of the Hugging Face hub as a download needs, on loopback."""

import hashlib
import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

COMMIT = "c0ffee" + "0" * 34
REVISIONS = ("main", "v1", COMMIT)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        hub = self.server
        hub.requests.append((self.command, self.path, self.headers.get("user-agent", "")))
        path = self.path.partition("?")[0]
        found = re.fullmatch(r"(?:/api/models)?/([^/]+/[^/]+)/(?:revision|resolve)/([^/]+)/?(.*)", path)
        if not found or found[1] not in hub.repositories:
            return self.answer(404, b"", {"X-Error-Code": "RepoNotFound"})
        name, revision, file = found.groups()
        files = hub.repositories[name]
        if revision not in REVISIONS:
            return self.answer(404, b"", {"X-Error-Code": "RevisionNotFound"})
        if not file:
            info = {"id": name, "sha": COMMIT, "siblings": [{"rfilename": each} for each in files]}
            return self.answer(200, json.dumps(info).encode(), {})
        headers = {"X-Repo-Commit": COMMIT, "ETag": f'"{hashlib.sha1(files[file]).hexdigest()}"'}
        if file in hub.cut_short and self.command == "GET":
            return self.answer(200, files[file][:100], headers)
        return self.answer(200, files[file], headers)

    do_HEAD = do_GET

    def answer(self, status, body, headers):
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def serving():
    """The server's `repositories` are files by name, by repository. Files in `cut_short` arrive incomplete."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.repositories, server.cut_short, server.requests = {}, set(), []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
