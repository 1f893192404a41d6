// Two captures built by hand, and what a path does to the packets between them.
import { concat, fromHex, viewOf } from '@support/bytes.ts';
import { ethernet, ipv4, ipv6, slowSum, tcp, udp } from '@support/packets.ts';
import { Comparison, feedOf } from '@underpass/analysis/compare';
import { ScratchFile } from '@underpass/service-kit/scratch-file';

export const RAW = 101;
export const NAT = { source: 'c6336401', sourcePort: 61000 };

/** Bytes that no other `seed` shares, and that have no period. */
export function noise(length, seed = 1) {
  let state = Math.imul(seed, 0x9e3779b1) | 1;
  return Uint8Array.from({ length }, () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return state >>> 11;
  });
}

/** Options go to whichever layer takes them. */
const over = (transport, { v6 = false, ...options }) => (v6 ? ipv6(transport) : ipv4(transport, options));
export const datagram = (n, options = {}) =>
  over(udp({ payload: noise(64, n), ...options }), { id: n, ...options });

const STREAM = noise(200_000);
/** The bytes of one TCP stream from `start` to `end`. `stamp` is a timestamp option's value. */
export function segment(start, end, { first = 1000, stamp = undefined, ...options } = {}) {
  const timestamps =
    stamp === undefined ? undefined : fromHex(`0101080a ${stamp.toString(16).padStart(8, '0')} 00000000`);
  const payload = STREAM.subarray(start, end);
  return over(tcp({ sequence: (first + start) >>> 0, payload, options: timestamps, ...options }), options);
}

export const inVxlan = (packet, { vni = '000064', ...options } = {}) =>
  ipv4(
    udp({
      destinationPort: 4789,
      payload: concat(fromHex(`08000000 ${vni}00`), ethernet(packet)),
      ...options,
    }),
    {
      source: 'c0000201',
      destination: 'c0000202',
      ...options,
    },
  );

export function flipped(packet, at) {
  const copy = packet.slice();
  copy[at < 0 ? copy.length + at : at] ^= 0x10;
  return copy;
}

/** Of an IPv4 packet with no options. `size` is a multiple of 8. */
export function fragments(packet, size) {
  const body = packet.subarray(20);
  return Array.from({ length: Math.ceil(body.length / size) }, (_, place) => {
    const fragment = concat(packet.subarray(0, 20), body.subarray(place * size, (place + 1) * size));
    const view = viewOf(fragment);
    view.setUint16(2, fragment.length);
    view.setUint16(6, (place * size) / 8 + ((place + 1) * size < body.length ? 0x2000 : 0));
    view.setUint16(10, 0);
    view.setUint16(10, ~slowSum(fragment.subarray(0, 20)));
    return fragment;
  });
}

/** A packet is its bytes, which come a millisecond after the last, or `{ bytes, at, snap, linkType }`. */
export function recordsOf(packets, offset = 0) {
  return packets.map((packet, place) => {
    const { bytes = packet, snap = bytes.length, linkType = bytes[0] === 2 ? 1 : RAW } = packet;
    const time = offset + (packet instanceof Uint8Array ? place / 1000 : (packet.at ?? place / 1000));
    const seconds = Math.floor(time);
    return {
      seconds: 1_700_000_000 + seconds,
      nanoseconds: Math.round((time - seconds) * 1e9),
      linkType,
      bytes: bytes.subarray(0, snap),
      originalLength: bytes.length,
      fcsLength: 0,
    };
  });
}

/** The receiver's clock is an hour and a bit behind, unless `offset` says otherwise. */
export async function compared(sent, received, { offset = -3723.25, folder = undefined } = {}) {
  const comparison = await Comparison.of(feedOf([recordsOf(sent)]), feedOf([recordsOf(received, offset)]), {
    scratch: () => new ScratchFile(folder),
  });
  try {
    const fates = [...comparison.fates()];
    const summary = comparison.summary();
    return {
      fates,
      summary,
      /** "intact 1,2", for each packet. */
      brief: fates.map(({ outcome, matches }) => `${outcome} ${matches}`.trim()),
      patterns: summary.groups.flatMap((group) =>
        group.patterns.map(({ packets, text }) => `${packets} ${text}`),
      ),
    };
  } finally {
    comparison.close();
  }
}

export const range = (count, each) => Array.from({ length: count }, (_, place) => each(place + 1));
