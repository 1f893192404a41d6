// Which sites a frame on a TAP device is for.

import { type Prefix, parsePrefix } from '@underpass/codecs';
import { ethernet, prefixMatches } from '@underpass/codecs/wire';
import type { Packet } from '@underpass/dataplane';
import type { Site } from '@underpass/topology';

/** The unspecified addresses, from which a host asks for one of its own, and the link-local ones. */
const NO_EIDS = ['0.0.0.0/32', '::/128', '169.254.0.0/16', 'fe80::/10'].map(parsePrefix);

/** Whether the classified frame holds an IP packet whose address at `at` could be one site's EID. */
export function hasIpEid(frame: Packet, at: number): boolean {
  return frame.ip.version !== 0 && !isAmong(NO_EIDS, frame, at, frame.ip.addressLength);
}

/** A frame is for every bridge, and for every other site unless its MAC or IP destination says otherwise. */
export function isForSite(frame: Packet, { eids, isBridge }: Site): boolean {
  const { ip, view, start } = frame;
  return (
    isBridge ||
    ethernet.isForGroup(view, start) ||
    !hasIpEid(frame, ip.destination) ||
    isAmong(eids, frame, ip.destination, ip.addressLength) ||
    isAmong(eids, frame, start + ethernet.Field.destination, ethernet.ADDRESS_LENGTH)
  );
}

/** 0 for an untagged frame. */
export function vlanOf({ view, start }: Packet): number {
  return ethernet.isTagged(view, start) ? ethernet.vlan(view, start) : 0;
}

function isAmong(prefixes: readonly Prefix[], { memory }: Packet, at: number, length: number): boolean {
  for (const prefix of prefixes) {
    if (prefix.address.length === length && prefixMatches(prefix, memory.bytes, at)) return true;
  }
  return false;
}
