// Tunnels over UDP that are known by their ports and first bytes, and cannot be read. Without these entries they
// would pass for an application's payload, which hides no checksum.

import { Protocol } from '@underpass/codecs/wire';
import { defineEntry, type Entry } from '../../walk/entry.ts';
import { describeBytes } from '../data.ts';

const WORD = 4;
const DTLS_DATA = 0x17fe;
const GTP_0_DATA = 0x1eff;

/** `isData` tells a data packet from a handshake, by its first word and its length. */
function unreadTunnel(
  title: string,
  udpPort: number[],
  isData: (word: number, length: number) => boolean,
): Entry {
  return defineEntry({
    name: 'payload',
    role: 'carrier',
    announcedBy: { udpPort },
    recognises: (view, { payload, limit, end }) =>
      payload + WORD <= limit && isData(view.getUint32(payload), end - payload),
    step(span) {
      span.leaveUnread(title);
      return span.claimRest();
    },
    describe: describeBytes,
  });
}

export const UNREAD_TUNNELS: readonly Entry[] = [
  // IKE shares the port, behind a word of zeros (RFC 3948).
  unreadTunnel('ESP in UDP, encrypted', [4500], (word, length) => word !== 0 && length % WORD === 0),
  unreadTunnel('WireGuard, encrypted', [51820, 51821, 51871], (word) => word === 0x04000000),
  unreadTunnel('OpenVPN, encrypted', [1194], (word) => word >>> 27 === 6 || word >>> 27 === 9),
  unreadTunnel('GRE or MPLS in DTLS, encrypted', [4755, 6636], (word) => word >>> 16 === DTLS_DATA),
  unreadTunnel('GTP version 0', [3386], (word) => word >>> 16 === GTP_0_DATA),
  unreadTunnel('AYIYA', [5072], (word) =>
    [Protocol.ipv4, Protocol.ipv6].some((next) => next === (word & 0xff)),
  ),
  unreadTunnel('CAPWAP data', [5247], (word) => word >>> 24 <= 1),
];
