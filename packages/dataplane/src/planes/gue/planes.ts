import { gue } from '@underpass/codecs/wire';
import type { DropReason } from '../../drop-reasons.ts';
import type { Packet } from '../../packet.ts';
import type { SiteSettings } from '../../settings.ts';
import type { Specials, TunnelView } from '../entry.ts';
import { pullGue } from './receive.ts';
import { isProtected } from './security.ts';
import { cutIntoFragments, gueOverhead, omitsIpHeader, pushGue, sendsPlainHeader } from './send.ts';

/** RCO leaves the bytes as they are sent, so only encryption rules it out. */
const carriesRemote = (tunnel: TunnelView): boolean => tunnel.site.gue.transformKey === undefined;

export const GUE: Specials = {
  overhead: gueOverhead,
  carriesRemote,
  remotePairs: () => 1,
  sealsPayload: ({ gue: options }: SiteSettings) =>
    options.checksum || options.crc || options.hmac !== undefined || options.transformKey !== undefined,
  encapsulate: pushGue,
  sendsAlike: sendsPlainHeader,
  fragment: (packet, tunnel, departure) =>
    tunnel.site.gue.fragment && fitsReassembly(packet)
      ? cutIntoFragments(packet, tunnel, departure)
      : undefined,
  decapsulate: pullGue,
};

export const GUE1: Specials = {
  refusal: (_packet, tunnel) => variant1Refusal(tunnel),
  decapsulate: pullGue,
};

export const GTE: Specials = {
  refusal(packet, tunnel) {
    if (!isVariant1(tunnel)) return undefined;
    return packet.kind === 'ethernet' ? 'payload-not-carried' : variant1Refusal(tunnel);
  },
  saves: (packet, tunnel) => (omitsIpHeader(packet, tunnel) ? packet.ip.transport - packet.start : 0),
  overhead: (tunnel, kind, remote) =>
    (tunnel.stream?.lengthSize ?? 0) + (isVariant1(tunnel) ? 0 : gueOverhead(tunnel, kind, remote)),
  carriesRemote: (tunnel) => carriesRemote(tunnel) && !isVariant1(tunnel),
  remotePairs: () => 1,
  sendsAlike: () => false,
  // A message may be cut anywhere, so no NIC can finish a checksum in it (section 3.6).
  sealsPayload: () => true,
  encapsulate(packet, tunnel, departure) {
    if (!isVariant1(tunnel)) pushGue(packet, tunnel, departure);
  },
  decapsulate: pullGue,
};

function fitsReassembly({ length, kind }: Packet): boolean {
  return length + (kind === 'ethernet' ? gue.ETHER_IP_LENGTH : 0) <= gue.MAX_REASSEMBLED_LENGTH;
}

function isVariant1(tunnel: TunnelView): boolean {
  return tunnel.stream?.options.flavour === 'variant1';
}

function variant1Refusal(tunnel: TunnelView): DropReason | undefined {
  if (tunnel.instance !== 0) return 'instance-not-carried';
  return isProtected(tunnel.site.gue) ? 'extension-not-carried' : undefined;
}
