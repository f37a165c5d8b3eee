"""A TCP relay on loopback that stands for an unreliable network between a client and a server."""

import select
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress


class Relay(socketserver.ThreadingTCPServer):
    """Like a firewall, it ends a connection that is silent for `idle_seconds`."""

    daemon_threads = True

    def __init__(self, target, idle_seconds):
        super().__init__(("127.0.0.1", 0), _Forward)
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.target = "127.0.0.1", int(target.removeprefix("127.0.0.1:"))
        self.idle_seconds = idle_seconds
        self.connections = []

    def lose_replies(self):
        """On the open connections only, as with the two methods below."""
        for connection in self.connections:
            connection.silenced.add(connection.upstream)

    def lose_everything(self):
        for connection in self.connections:
            connection.silenced |= {connection.upstream, connection.request}

    def cut(self):
        for connection in self.connections:
            with suppress(OSError):
                connection.request.shutdown(socket.SHUT_RDWR)


class _Forward(socketserver.BaseRequestHandler):
    def handle(self):
        self.silenced = set()
        with suppress(OSError), socket.create_connection(self.server.target) as self.upstream:
            self.server.connections.append(self)
            self._copy({self.request: self.upstream, self.upstream: self.request})

    def _copy(self, routes):
        while routes and (
            ready := select.select(list(routes), [], [], self.server.idle_seconds)[0]
        ):
            for source in ready:
                data = source.recv(1 << 16)
                if source in self.silenced:
                    if not data:
                        del routes[source]
                elif data:
                    routes[source].sendall(data)
                else:
                    return


@contextmanager
def relay_to(server, idle_seconds=200):
    with Relay(server.address, idle_seconds) as relay:
        threading.Thread(target=relay.serve_forever, args=(0.02,)).start()
        try:
            yield relay
        finally:
            relay.shutdown()
            relay.cut()
