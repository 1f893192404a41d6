// The way to the peer: datagrams for most planes, and a stream for GTE.

import { constants } from 'node:os';
import { formatAddress, type Prefix } from '@underpass/codecs';
import { IpLayout, Protocol, prefixMatches } from '@underpass/codecs/wire';
import type { DissectOptions } from '@underpass/inspect';
import type { PacketTap, Tapped } from '@underpass/linux';
import type { Evidence } from '../case.ts';
import { versionOf, viewOf } from '../packets.ts';
import type { Draft } from './draft.ts';
import type { Target } from './target.ts';

/** What the peer sent: an IP packet, or a GTE message with any template put back. */
export interface Heard extends Evidence {
  readonly bytes: Buffer;
  readonly reading: DissectOptions;
  /** A checksum in it is left to a NIC that a virtual link does not have. */
  readonly isUnfinished?: boolean;
  /** It was put together from outer fragments. */
  readonly wasFragmented?: boolean;
}

export interface Link {
  /** Of the underlay. */
  readonly mtu: number;
  /** What the underlay last said against our packets. */
  readonly complaint: string | undefined;
  send(draft: Draft): Promise<Evidence>;
  close(): Promise<void>;
}

export type Linux = typeof import('@underpass/linux');

/**
 * Gives `hear` what the peer sends, and records that and our TCP segments. Our datagrams are not taken from here:
 * across a veth, the peer's kernel may have changed them in place before they are read.
 */
export function tapFor(
  target: Target,
  linux: Linux,
  hear: (packet: Tapped, ip: IpLayout) => void,
): PacketTap {
  const { local, remote, localPrefix, remotePrefix, recording } = target;
  const device = linux.deviceTowards(remotePrefix?.address ?? remote);
  if (device === undefined)
    throw new Error(`this host has no route to ${formatAddress(remotePrefix?.address ?? remote)}`);
  const ours = prefixesOf(local, localPrefix);
  const theirs = prefixesOf(remote, remotePrefix);
  const addresses = theirs.map(({ address }) => address);
  return withPrivilege(
    () =>
      new linux.PacketTap(device, versionOf(remote), addresses, (packet) => {
        const { bytes, isOutgoing } = packet;
        const ip = new IpLayout();
        ip.parse(viewOf(bytes), 0, bytes.length);
        const isIn = (prefixes: Prefix[], at: number): boolean =>
          prefixes.some((each) => prefixMatches(each, bytes, at));
        const [senders, receivers] = isOutgoing ? [ours, theirs] : [theirs, ours];
        if (ip.version !== versionOf(remote) || !isIn(senders, ip.source) || !isIn(receivers, ip.destination))
          return;
        if (!isOutgoing || ip.protocol === Protocol.tcp) recording?.add(bytes);
        if (!isOutgoing) hear(packet, ip);
      }),
  );
}

function prefixesOf(locator: Uint8Array, compact: Prefix | undefined): Prefix[] {
  return [{ address: locator, length: locator.length * 8 }, ...(compact ? [compact] : [])];
}

function withPrivilege<Opened>(open: () => Opened): Opened {
  try {
    return open();
  } catch (cause) {
    if (!(cause instanceof Error && 'errno' in cause && cause.errno === constants.errno.EPERM)) throw cause;
    throw new Error('reading and writing outer headers takes root, or CAP_NET_RAW', { cause });
  }
}
