// Which sites a frame on a TAP device is for.

import { type Prefix, parsePrefix } from '@underpass/codecs';
import { ethernet, prefixMatches } from '@underpass/codecs/wire';
import type { Packet } from '@underpass/dataplane';

const LINK_LOCAL = ['169.254.0.0/16', 'fe80::/10'].map(parsePrefix);

/** Whether the classified frame holds an IP packet whose destination could be one site's EID. */
export function hasIpEid(frame: Packet): boolean {
  const { ip } = frame;
  return ip.version !== 0 && !isAmong(LINK_LOCAL, frame, ip.destination, ip.addressLength);
}

/** A frame is for every site unless its MAC or IP destination says otherwise. */
export function isForSite(frame: Packet, eids: readonly Prefix[]): boolean {
  const { ip, view, start } = frame;
  return (
    ethernet.isForGroup(view, start) ||
    !hasIpEid(frame) ||
    isAmong(eids, frame, ip.destination, ip.addressLength) ||
    isAmong(eids, frame, start + ethernet.Field.destination, ethernet.ADDRESS_LENGTH)
  );
}

function isAmong(prefixes: readonly Prefix[], { memory }: Packet, at: number, length: number): boolean {
  for (const prefix of prefixes) {
    if (prefix.address.length === length && prefixMatches(prefix, memory.bytes, at)) return true;
  }
  return false;
}
