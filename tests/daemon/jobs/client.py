"""An HTTP client for a daemon that a test has started."""

import contextlib
import http.client
import json

from tests.daemon.harness import HOST


def send(port, path, body=None, headers=None, method=None):
    """A connection with a request on it: a POST of bytes, or of anything else as JSON, or else a GET."""
    content = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
    usual = {} if body is None else {"Content-Type": "application/json"}
    connection = http.client.HTTPConnection(HOST, port, timeout=150)
    connection.request(method or ("GET" if body is None else "POST"), path, content, usual | (headers or {}))
    return connection


def answer(connection):
    """The status, and the parsed body."""
    with contextlib.closing(connection):
        response = connection.getresponse()
        return response.status, json.loads(response.read())


def ask(port, path, body=None, headers=None, method=None):
    return answer(send(port, path, body, headers, method))
