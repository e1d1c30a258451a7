"""`fork_client.py SOCKET SCRIPT ARGS` has the fork server run a script. It imports only the standard library."""

import json
import os
import socket
import sys


def main() -> None:
    # The language is meant for the script that Ray would have started first.
    address, *arguments = (word for word in sys.argv[1:] if not word.startswith("--language="))
    with socket.socket(socket.AF_UNIX) as server:
        try:
            server.connect(address)
            socket.send_fds(server, [b"."], [0, 1, 2])
            server.sendall(json.dumps({"arguments": arguments, "variables": dict(os.environ)}).encode() + b"\n")
        except OSError:  # the server has been killed
            os.execv(sys.executable, [sys.executable, *arguments])
        server.recv(1)


if __name__ == "__main__":
    main()
