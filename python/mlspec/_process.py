"""A Node process that this Python process owns. It ends when its socket is closed."""

from __future__ import annotations

import os
import socket
from collections.abc import Sequence

from mlspec_executor import Channel, Node, find_node, start_node
from pyspark import SparkFiles


def find_shipped(node: Node) -> list[str]:
    """The start of mlspec's command line on an executor."""
    return [find_node(node.driver_program), os.path.join(SparkFiles.get(node.archive), "cli.cjs")]


class Process(Channel):
    def __init__(self, command: Sequence[str]) -> None:
        self.socket, theirs = socket.socketpair()
        self.incoming = self.socket.makefile("rb")
        # Otherwise a default timeout of the caller's would leave both ends non-blocking.
        for end in (self.socket, theirs):
            end.setblocking(True)
        with theirs:
            # In a session of its own, since Ctrl-C is for Python to handle.
            options = {"pass_fds": [theirs.fileno()], "start_new_session": True}
            self.child = start_node(command[0], [*command[1:], str(theirs.fileno())], **options)

    def close(self) -> None:
        super().close()
        self.child.kill()
        self.child.wait()
