import type { CaptureRecord } from '@underpass/capture';
import { type LinkHeader, linkHeaderOf } from '@underpass/capture/link-header';
import type { PacketOptions } from './walk/packet-options.ts';

/** How to find a capture's tunnels. */
export type Naming = Pick<PacketOptions, 'plane' | 'tunnels'>;

/** The part of a record that the dissector and the judge can read, and what the record says of it. */
export interface Frame extends PacketOptions {
  readonly bytes: Uint8Array;
  readonly originalLength: number;
  /** Where in the record it starts. */
  readonly start: number;
  /** What lies before that. Undefined for a link type that is not known. */
  readonly header: LinkHeader | undefined;
}

/** A real link's header stays. What the capturing system added is stepped over. */
export function frameOf(record: CaptureRecord, { plane, tunnels }: Naming = {}): Frame {
  const { bytes, linkType } = record;
  const header = linkHeaderOf(linkType, bytes);
  const start = Math.min(header?.length ?? 0, bytes.length);
  const end = header?.end ?? Math.max(record.originalLength, bytes.length) - record.fcsLength;
  // A record that ends inside its link header reads as an IP packet of which nothing is there.
  const link = header && header.length > bytes.length ? 'ip' : (header?.next ?? { linkType });
  return {
    link,
    bytes: start === 0 ? bytes : bytes.subarray(start),
    originalLength: Math.max(0, end - start),
    start,
    header,
    // NFLOG has a snap length of its own.
    mayBeCut: header?.name === 'nflog',
    direction: header?.name === 'loopback' ? 'loop' : (header?.direction ?? record.direction),
    plane,
    tunnels,
  };
}
