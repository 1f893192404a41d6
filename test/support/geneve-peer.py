"""geneve-peer.py [FAULT]

A small Geneve tunnel between the TAP device tunnel0 and 192.0.2.1, in VNI 42. It shares no code with Underpass.
Without an argument it keeps every rule that `underpass conform` tests. With one, it has that fault.
"""

import fcntl
import os
import random
import select
import socket
import struct
import sys
import zlib

FAULT = sys.argv[1] if len(sys.argv) > 1 else None
LOCAL, REMOTE = socket.inet_aton("192.0.2.2"), socket.inet_aton("192.0.2.1")
PORT, VNI, MTU = 6081, 42, 1500
NOT_ECT, ECT1, ECT0, CE = range(4)
RCO_OPTION = b"\xff\x00\x81"


def total(data):
    return int.from_bytes(bytes(data) + b"\0" * (len(data) % 2), "big") % 0xFFFF or 0xFFFF


def udp_sum(source, destination, datagram):
    return total(source + destination + struct.pack("!HH", 17, len(datagram)) + datagram)


def version_of(frame):
    return {b"\x08\x00": 4, b"\x86\xdd": 6}.get(bytes(frame[12:14]))


def traffic_class(frame):
    return {4: frame[15], 6: (frame[14] << 4 | frame[15] >> 4) & 0xFF}.get(version_of(frame), 0)


def rewrite(frame, ecn, ttl):
    if version_of(frame) == 6:
        frame[15] = frame[15] & 0xCF | ecn << 4
    elif version_of(frame) == 4:
        frame[15] = frame[15] & 0xFC | ecn
        frame[22] = ttl or frame[22]
        frame[24:26] = b"\0\0"
        frame[24:26] = struct.pack("!H", total(frame[14 : 14 + (frame[14] & 15) * 4]) ^ 0xFFFF)


def finish_remote_checksum(body, start, field):
    if start > len(body) or field + 2 > len(body):
        return FAULT == "ignores-rco-outside"
    end = len(body) & ~1 if FAULT == "rco-omits-odd-byte" else len(body)
    body[field : field + 2] = struct.pack("!H", total(body[start:end]) ^ 0xFFFF or 0xFFFF)
    return True


def read_options(body, end):
    at = 8
    while at < end:
        following = at + 4 + (body[at + 3] & 0x1F) * 4
        if following > end:
            return False
        if body[at : at + 3] == RCO_OPTION:
            if not finish_remote_checksum(body, *struct.unpack_from("!HH", body, at + 4)):
                return False
        elif body[at + 2] & 0x80 and FAULT != "ignores-critical-options":
            return False
        at = following
    return True


def decapsulate(packet):
    datagram = packet[20:]
    port, length, checksum = struct.unpack_from("!2xHHH", datagram)
    if port != PORT or (length != len(datagram) and FAULT != "ignores-udp-length"):
        return None
    if checksum and udp_sum(REMOTE, LOCAL, datagram) != 0xFFFF and FAULT != "ignores-checksum":
        return None
    body = bytearray(datagram[8:])
    if len(body) < 8 and FAULT != "dies-on-short-header":
        return None
    first, flags, word = struct.unpack_from("!BB2xI", body)
    if first >> 6 or flags & 0x80 or (flags & 0x3F and FAULT == "drops-reserved-bits"):
        return None
    if (word >> 8 ^ VNI) & (0xFFFF if FAULT == "compares-16-bits-of-vni" else 0xFFFFFF):
        return None
    end = 8 + first * 4
    if end + 16 > len(body) or not read_options(body, end):
        return None
    frame = body[8 + first if FAULT == "reads-option-length-as-bytes" else end :]

    inner, outer = traffic_class(frame) & 3, NOT_ECT if FAULT == "ignores-outer-ecn" else packet[1] & 3
    if inner == NOT_ECT and outer == CE:
        return None
    ecn = inner and max(inner, outer, key=[NOT_ECT, ECT0, ECT1, CE].index)
    rewrite(frame, ecn, packet[8] if FAULT == "copies-ttl-inward" else None)
    return frame


def encapsulate(frame):
    is_tcp = version_of(frame) == 4 and frame[23] == 6
    port = 0xC000 | zlib.crc32(frame[34:38] if is_tcp else frame[:14]) & 0x3FFF
    port = {"one-source-port": 0xC000, "random-source-port": random.randrange(0xC000, 0xFFFF)}.get(FAULT, port)
    header = struct.pack("!BBHI", 0, FAULT == "sends-reserved-bit", 0x6558, VNI << 8)
    if FAULT == "writes-option-length-as-bytes":
        header = b"\x04" + header[1:] + b"\xff\x01\x01\x00"
    length = 8 + len(header) + len(frame)
    stated = length - 8 if FAULT == "udp-length-omits-header" else length
    datagram = bytearray(struct.pack("!HHHH", port, PORT, stated, 0) + header + frame)
    checksum = (total(datagram) if FAULT == "omits-pseudo-header" else udp_sum(LOCAL, REMOTE, datagram)) ^ 0xFFFF
    if FAULT != "udp-length-omits-header":
        datagram[6:8] = struct.pack("!H", checksum or (0 if FAULT == "sends-zero-as-zero" else 0xFFFF))
    tos = traffic_class(frame) | (ECT0 if FAULT == "always-sends-ect" else 0)
    return struct.pack("!BBHHHBBH", 0x45, tos, 0, 0, 0x4000, 64, 17, 0) + LOCAL + REMOTE + datagram


TUNSETIFF, TAP_WITHOUT_INFO = 0x400454CA, 0x1002
tap = os.open("/dev/net/tun", os.O_RDWR)
fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH", b"tunnel0", TAP_WITHOUT_INFO))
os.system(f"ip link set tunnel0 up mtu {MTU if FAULT == 'black-hole' else MTU - 54}")
holder = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
holder.bind(("192.0.2.2", PORT))
wire = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_UDP)
wire.setsockopt(socket.IPPROTO_IP, socket.IP_HDRINCL, 1)
print("ready", flush=True)

while True:
    readable = select.select([tap, wire], [], [])[0]
    if wire in readable and (delivered := decapsulate(wire.recv(65535))):
        os.write(tap, delivered)
    if tap in readable and len(wrapped := encapsulate(os.read(tap, 65535))) <= MTU:
        wire.sendto(wrapped, ("192.0.2.1", 0))
