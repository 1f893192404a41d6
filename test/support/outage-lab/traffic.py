"""Ordinary traffic for the outage lab.

traffic.py serve
    Echoes TCP and UDP on the ports below, in both families.
traffic.py ask ADDRESS PATIENCE MIX
    MIX is JSON, and says how many of each conversation below to hold, side by side. Each waits PATIENCE seconds for
    an answer. It prints how many conversations were owed an answer, and how many got one in full.
"""

import json
import os
import socket
import struct
import sys
import threading
import time

TCP_PORT, UDP_PORT, SILENT_PORT, CLOSED_PORT = 8080, 53, 8125, 8099
SILENCE = 3.5


def start(job, *arguments):
    thread = threading.Thread(target=job, args=arguments)
    thread.start()
    return thread


def serve():
    def bound(kind, port):
        server = socket.socket(socket.AF_INET6, kind)
        server.bind(('::', port))
        return server

    def echo_stream(client):
        try:
            while data := client.recv(65536):
                client.sendall(data)
        except OSError:
            pass
        client.close()

    def answer_queries(server):
        while True:
            query, sender = server.recvfrom(65536)
            try:
                server.sendto(query[:2] + b'\x81\x80' + query[4:], sender)
            except OSError:
                pass

    listener = bound(socket.SOCK_STREAM, TCP_PORT)
    listener.listen(128)
    start(answer_queries, bound(socket.SOCK_DGRAM, UDP_PORT))
    with bound(socket.SOCK_DGRAM, SILENT_PORT):
        print('ready', flush=True)
        while True:
            start(echo_stream, listener.accept()[0])


class Client:
    """Each conversation gives whether it was answered, or None if no answer is owed."""

    def __init__(self, address, patience):
        self.address = address
        self.patience = patience
        self.family = socket.AF_INET6 if ':' in address else socket.AF_INET
        self.mid_silence = 0

    def connect(self, kind, port, protocol=0):
        peer = socket.socket(self.family, kind, protocol)
        peer.settimeout(self.patience)
        peer.connect((self.address, port))
        return peer

    def echo(self, peer, length):
        peer.sendall(os.urandom(length))
        while length > 0:
            data = peer.recv(length)
            if not data:
                return False
            length -= len(data)
        return True

    def repeat(self, peer, requests, is_answer, pause):
        """Sends every request, as ping does, whether or not the earlier ones were answered."""
        refused = False
        for request in requests:
            try:
                peer.send(request)
            except OSError:
                refused = True
            time.sleep(pause)
        answers = set()
        deadline = time.time() + self.patience
        while len(answers) < len(requests) and not refused:
            peer.settimeout(max(0.01, deadline - time.time()))
            if is_answer(answer := peer.recv(65536)):
                answers.add(answer[-16:])
        return not refused

    def ping(self):
        """Five echo requests."""
        protocol, request, reply, at = (1, 8, 0, 20) if self.family == socket.AF_INET else (58, 128, 129, 0)
        identifier = os.urandom(2)

        def echo_request(sequence):
            rest = identifier + struct.pack('!H', sequence) + os.urandom(56)
            total = ((request << 8) + sum(struct.unpack('!30H', rest))) % 0xFFFF
            return struct.pack('!BBH', request, 0, 0xFFFF - total) + rest

        with self.connect(socket.SOCK_RAW, 0, protocol) as peer:
            requests = [echo_request(sequence) for sequence in range(1, 6)]
            return self.repeat(peer, requests, lambda got: got[at] == reply and got[at + 4 : at + 6] == identifier, 0.1)

    def udp(self, count=4, pause=0.1):
        """DNS queries from one port."""

        def query():
            name = b'\x0c' + os.urandom(6).hex().encode() + b'\x04test\x00'
            return os.urandom(2) + struct.pack('!5H', 0x100, 1, 0, 0, 0) + name + struct.pack('!2H', 1, 1)

        with self.connect(socket.SOCK_DGRAM, UDP_PORT) as peer:
            return self.repeat(peer, [query() for _ in range(count)], lambda got: True, pause)

    def stream(self):
        """A hundred queries in quick succession."""
        return self.udp(100, 0.003)

    def tcp(self):
        """A connection with three short exchanges."""
        with self.connect(socket.SOCK_STREAM, TCP_PORT) as peer:
            return all(self.echo(peer, length) for length in (90, 300, 40))

    def bulk(self):
        """A connection that fills its segments."""
        with self.connect(socket.SOCK_STREAM, TCP_PORT) as peer:
            return self.echo(peer, 120) and self.echo(peer, 40_000)

    def idle(self):
        """A connection that is used, left alone for a while, and used again."""
        with self.connect(socket.SOCK_STREAM, TCP_PORT) as peer:
            used = all(self.echo(peer, 100) for _ in range(4))
            time.sleep(SILENCE / 2)
            self.mid_silence = time.time()
            time.sleep(SILENCE / 2)
            return used and self.echo(peer, 100)

    def lasting(self):
        """A connection that is busy for three seconds."""
        with self.connect(socket.SOCK_STREAM, TCP_PORT) as peer:
            return all(self.echo(peer, 200) and not time.sleep(0.05) for _ in range(60))

    def closed(self):
        """A datagram and a connection to ports on which nothing listens."""
        with self.connect(socket.SOCK_DGRAM, CLOSED_PORT) as peer:
            peer.send(b'is anyone there')
        try:
            self.connect(socket.SOCK_STREAM, CLOSED_PORT)
        except ConnectionRefusedError:
            return True

    def oneWay(self):
        """Metrics, to which the receiver never replies."""
        with self.connect(socket.SOCK_DGRAM, SILENT_PORT) as peer:
            for _ in range(5):
                try:
                    peer.send(b'requests:%d|c' % int.from_bytes(os.urandom(3), 'big'))
                except OSError:
                    pass
                time.sleep(0.05)


def ask(address, patience, mix):
    client = Client(address, float(patience))
    outcomes = []

    def hold(kind):
        try:
            outcomes.append(getattr(client, kind)())
        except OSError:
            outcomes.append(False)

    threads = []
    for kind, count in json.loads(mix).items():
        for _ in range(count):
            threads.append(start(hold, kind))
            time.sleep(0.01)
    for thread in threads:
        thread.join()
    if len(outcomes) < len(threads):
        sys.exit('a conversation crashed')
    owed = [outcome for outcome in outcomes if outcome is not None]
    print(json.dumps({'asked': len(owed), 'answered': sum(owed), 'midSilence': client.mid_silence}))


{'serve': serve, 'ask': ask}[sys.argv[1]](*sys.argv[2:])
