import { Ints } from './tables.ts';

export const LinkKind = {
  /** The two rows are the same packet. */
  whole: 0,
  /** They share some bytes of their payloads. */
  piece: 1,
  /** They end in much the same bytes, though their headers do not read alike. */
  lookalike: 2,
  /** The received row repeats one that is linked already. */
  repeat: 3,
  /** The received row is the first fragment of a datagram that never came whole. */
  shard: 4,
  /** They share some bytes of their payloads, of which neither capture shows where they lie. */
  blind: 5,
  /** The received row shows bytes again that another device of its host has shown, cut up in another way. */
  view: 6,
} as const;
export type LinkKind = (typeof LinkKind)[keyof typeof LinkKind];

/** Which received rows hold each sent row. Links count from 1, and 0 is none. */
export class Links {
  count = 0;
  /** For each sent row: its newest link. */
  readonly first: Ints = new Ints();
  readonly next: Ints = new Ints();
  readonly received: Ints = new Ints();
  readonly kind: Ints = new Ints();
  /** For a piece: where it lies in each payload. */
  readonly sentOffset: Ints = new Ints();
  readonly receivedOffset: Ints = new Ints();
  readonly length: Ints = new Ints();
  /** For each received row: the last sent row linked to it. */
  readonly sentOf: Ints = new Ints();

  add(sent: number, received: number, kind: LinkKind = LinkKind.whole): number {
    const link = ++this.count;
    const next = this.first.get(sent);
    // A column that is never written takes no memory.
    if (next) this.next.set(link, next);
    if (kind) this.kind.set(link, kind);
    this.first.set(sent, link);
    this.received.set(link, received);
    this.sentOf.set(received, sent);
    return link;
  }

  addPiece(
    sent: number,
    received: number,
    sentOffset: number,
    receivedOffset: number,
    length: number,
    kind: LinkKind = LinkKind.piece,
  ): void {
    const link = this.add(sent, received, kind);
    this.sentOffset.set(link, sentOffset);
    this.receivedOffset.set(link, receivedOffset);
    this.length.set(link, length);
  }

  /** Whether a piece that is linked already has the byte at `offset` of a sent payload. */
  covers(sent: number, offset: number, kind: LinkKind): boolean {
    for (let link = this.first.get(sent); link; link = this.next.get(link)) {
      const start = this.sentOffset.get(link);
      if (this.kind.get(link) === kind && start <= offset && offset < start + this.length.get(link))
        return true;
    }
    return false;
  }
}
