import type { CaptureRecord, Offload } from '@underpass/capture';
import { RecordCursor } from '@underpass/capture/in-place';
import { type Direction, LinkHeader } from '@underpass/capture/link-header';
import type { Extent } from './walk/outline.ts';
import type { PacketOptions } from './walk/packet-options.ts';

/** How to find a capture's tunnels. */
export type Naming = Pick<PacketOptions, 'plane' | 'tunnels'>;

/** The part of a record that the dissector and the judge can read, and what the record says about it. */
export class Frame implements PacketOptions, Extent {
  link: PacketOptions['link'] = 'ethernet';
  start = 0;
  limit = 0;
  end = 0;
  /** What the capturing system put before `start`. */
  readonly header: LinkHeader = new LinkHeader();
  mayBeCut = false;
  direction: Direction | undefined;
  offload: Offload | undefined;
  plane: PacketOptions['plane'];
  tunnels: PacketOptions['tunnels'];

  /** Finds the frame in a record of `memory`. A real link's header stays, and the capturing system's is stepped over. */
  locate(memory: Uint8Array, record: RecordCursor): void {
    const { header } = this;
    const { start, limit, linkType } = record;
    const isKnown = header.read(linkType, memory, start, limit);
    const length = header.end || Math.max(record.originalLength, limit - start) - record.fcsLength;
    this.start = Math.min(start + header.length, limit);
    this.end = Math.max(this.start, start + length);
    this.limit = Math.min(limit, this.end);
    // A record that ends inside its link header reads as an IP packet of which nothing is there.
    this.link = start + header.length > limit ? 'ip' : isKnown ? header.next : { linkType };
    // NFLOG has a snap length of its own.
    this.mayBeCut = header.name === 'nflog';
    this.direction = header.name === 'loopback' ? 'loop' : (header.direction ?? record.direction);
    this.offload = record.offload;
  }
}

/** The frame of a record that is read by itself. `start` is where its `bytes` lie in the record. */
export function frameOf(
  record: CaptureRecord,
  naming: Naming = {},
): PacketOptions & Pick<Frame, 'start' | 'header'> & { bytes: Uint8Array } {
  const frame = new Frame();
  frame.locate(record.bytes, new RecordCursor().assign(record, 0));
  const { start, end } = frame;
  return { ...frame, ...naming, bytes: record.bytes.subarray(start), originalLength: end - start };
}
