"""usage: slow_proxy.py PORT SERVER_PORT. It drops the first upload of MLmodel, and answers later ones late."""

import http.client
import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

DELAY_SECONDS = 12


class Proxy(BaseHTTPRequestHandler):
    has_dropped = False

    def forward(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.command == "PUT" and self.path.endswith("MLmodel"):
            if not Proxy.has_dropped:
                Proxy.has_dropped = True
                return
            time.sleep(DELAY_SECONDS)
        server = http.client.HTTPConnection("127.0.0.1", int(sys.argv[2]))
        server.request(self.command, self.path, body, dict(self.headers))
        reply = server.getresponse()
        self.send_response(reply.status)
        self.send_header("Content-Type", reply.headers.get("Content-Type", "text/plain"))
        self.end_headers()
        self.wfile.write(reply.read())

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = forward


if __name__ == "__main__":
    ThreadingHTTPServer(("", int(sys.argv[1])), Proxy).serve_forever()
