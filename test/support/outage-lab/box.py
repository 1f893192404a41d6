"""box.py FAULT

Passes frames between the devices `nic` and `cable`, and mistreats those that come from `nic`. It stands for the
faults of hardware that nftables cannot imitate.

unfinished  A NIC that claims to finish any checksum, but does not look inside a tunnel.
corrupt     Changes a bit near the end of every third long frame, once its checksums are finished.
reorder     Holds every eighth frame back for 30 ms.
duplicate   Sends every fourth frame twice.
"""

import select
import socket
import struct
import sys
import time

FAULT = sys.argv[1]
SOL_PACKET, PACKET_VNET_HDR, PACKET_IGNORE_OUTGOING, SO_RCVBUFFORCE = 263, 15, 23, 33
# Each frame comes behind a struct virtio_net_hdr, which says where an unfinished checksum is.
HEADER = 10
FINISHED = bytes(HEADER)
LAST_OUTER_TRANSPORT = 14 + 40


def attach(device):
    port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    port.setsockopt(SOL_PACKET, PACKET_VNET_HDR, 1)
    port.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 1)
    port.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 23)
    port.bind((device, 3))
    return port


def finish(frame, start, offset):
    covered = frame[start:] + bytes((len(frame) - start) % 2)
    struct.pack_into('!H', frame, start + offset, 0xFFFF - int.from_bytes(covered, 'big') % 0xFFFF)


nic, cable = attach('nic'), attach('cable')
print('ready', flush=True)
held = []
count = 0
while True:
    readable = select.select([nic, cable], [], [], 0.005 if held else None)[0]
    while held and held[0][0] < time.time():
        cable.send(held.pop(0)[1])
    if cable in readable:
        nic.send(cable.recv(1 << 17))
    if nic not in readable:
        continue
    received = nic.recv(1 << 17)
    flags, start, offset = struct.unpack_from('=B5xHH', received)
    frame = bytearray(received[HEADER:])
    if flags & 1 and (FAULT != 'unfinished' or start <= LAST_OUTER_TRANSPORT):
        finish(frame, start, offset)
    # Short frames, such as the underlay's own ARP and neighbour discovery, are spared.
    is_prey = len(frame) > 100
    count += is_prey
    if FAULT == 'corrupt' and is_prey and count % 3 == 0:
        frame[-3] ^= 0x10
    if FAULT == 'reorder' and is_prey and count % 8 == 0:
        held.append((time.time() + 0.03, FINISHED + frame))
        continue
    for _ in range(2 if FAULT == 'duplicate' and is_prey and count % 4 == 0 else 1):
        cable.send(FINISHED + frame)
