import { udp } from '@underpass/codecs/wire';
import { Clock } from './clock.ts';
import { type Flows, Trait } from './flows.ts';
import { LinkKind, Links } from './links.ts';
import { Mark } from './reading.ts';
import type { Side } from './side.ts';
import { Ints } from './tables.ts';

/** From here on, the native comparison repays the cost of calling it. */
const LONG_SPAN = 256;

/** Two captures, and all that is known so far of how they go together. */
export class Pair {
  readonly sent: Side;
  readonly received: Side;
  readonly flows: Flows;
  readonly clock: Clock;
  readonly links: Links = new Links();
  /** Chains a received row to its echoes. */
  readonly nextEcho: Ints = new Ints();

  constructor(sent: Side, received: Side, flows: Flows) {
    this.sent = sent;
    this.received = received;
    this.flows = flows;
    this.clock = new Clock(sent, received);
  }

  close(): void {
    this.sent.store.close();
    this.received.store.close();
  }

  /** A received row that holds a sent one or a part of it, or 0. */
  arrivalOf(row: number): number {
    return this.links.received.get(this.links.first.get(this.sent.originalOf(row)));
  }

  /** A sent row that a received one holds, or 0. */
  departureOf(row: number): number {
    return this.links.sentOf.get(this.received.originalOf(row));
  }

  /** Whether the other capture holds any of the row, or of a datagram or message that it is a part of. */
  isMatched(side: Side, row: number): boolean {
    if (side === this.sent ? this.arrivalOf(row) : this.departureOf(row)) return true;
    return side.wholes.isPart(row) && side.wholes.wholesOf(row).some((whole) => this.isMatched(side, whole));
  }

  isRepeated(sent: number): boolean {
    const { links } = this;
    for (let link = links.first.get(sent); link; link = links.next.get(link))
      if (links.kind.get(link) === LinkKind.repeat) return true;
    return false;
  }

  /** Whether the two rows could be any two of their flows, for all that the captures show. */
  areIndistinct(sent: number, received: number): boolean {
    const id = this.sent.id.get(sent);
    const isBlind = this.sent.isBlind(sent) || this.received.isBlind(received);
    return isBlind && !(id > 0 && id === this.received.id.get(received));
  }

  /** Notes two rows that are surely the same packet, or start with the same bytes of one. */
  anchor(sent: number, received: number): void {
    const keepsId = this.hasTellingId(sent) && this.sent.id.get(sent) === this.received.id.get(received);
    this.flows.mark(this.sent.flow.get(sent), Trait.anchored | (keepsId ? Trait.keepsIds : 0));
    this.clock.anchor(sent, received);
  }

  hasTellingId(sent: number): boolean {
    return this.flows.has(this.sent.flow.get(sent), Trait.countsIds);
  }

  isSameFlow(sent: number, received: number): boolean {
    return this.sent.flow.get(sent) === this.flows.originOf(this.received.flow.get(received));
  }

  /** Whether a NAT could have made the one row's flow of the other's, as far as is known. */
  mayBeTranslated(sent: number, received: number): boolean {
    if (this.sent.has(sent, Mark.linkLocal) || this.received.has(received, Mark.linkLocal)) return false;
    return !this.areIndistinct(sent, received) && this.flows.isStranger(this.received.flow.get(received));
  }

  /** For two rows with equal hashes. If only the payload's speaks for them, its 32 bits are too few to anchor on. */
  isVerified(sent: number, received: number): boolean {
    if (this.sent.header.get(sent) !== 0 || this.hasTellingId(sent)) return true;
    const span = spanOf(this.common(sent, received, 0, 0, this.sent.payloadReach));
    return this.differences(sent, received, span, 1) === 0;
  }

  /** How many bytes of the two payloads can be compared, from these offsets on and up to `most`. */
  common(
    sent: number,
    received: number,
    sentOffset = 0,
    receivedOffset = 0,
    most = Number.POSITIVE_INFINITY,
  ): number {
    const sentRest = this.sent.capturedPayload(sent) - sentOffset;
    return Math.max(0, Math.min(most, sentRest, this.received.capturedPayload(received) - receivedOffset));
  }

  /** How many of `length` bytes differ, from these offsets in the payloads on. It stops counting at `most`. */
  differences(sent: number, received: number, span: PayloadSpan, most = span.length): number {
    const a = this.sent.locate(sent) + this.sent.shape(sent).payload + span.sentOffset;
    const b = this.received.locate(received) + this.received.shape(received).payload + span.receivedOffset;
    const left = this.sent.store.bytes;
    const right = this.received.store.bytes;
    const { length } = span;
    if (length >= LONG_SPAN && left.compare(right, b, b + length, a, a + length) === 0) return 0;
    let at = 0;
    while (at + 4 <= length && this.sent.view.getInt32(a + at) === this.received.view.getInt32(b + at))
      at += 4;
    let count = 0;
    for (; at < length && count < most; at++) {
      if (left[a + at] !== right[b + at] && count++ === 0) span.firstDifference = at;
    }
    return count;
  }
}

/** Bytes that two payloads should have in common. */
export interface PayloadSpan {
  readonly sentOffset: number;
  readonly receivedOffset: number;
  readonly length: number;
  /** Set by `differences`. It counts from the start of the span. */
  firstDifference: number;
}

export function spanOf(length: number, sentOffset = 0, receivedOffset = 0): PayloadSpan {
  return { sentOffset, receivedOffset, length, firstDifference: 0 };
}

/** The bytes that two packets end in, back to where the shorter one's outermost ports may be. */
export function lookalikeSpan({ sent, received }: Pair, a: number, b: number): PayloadSpan {
  const roomOf = (side: Side, row: number): number => {
    const { payload, outerIp } = side.shape(row);
    return payload + side.length.get(row) - (outerIp ? outerIp.end + udp.HEADER_LENGTH : 0);
  };
  const room = Math.min(roomOf(sent, a), roomOf(received, b));
  const [sentOffset, receivedOffset] = [sent.length.get(a) - room, received.length.get(b) - room];
  const sentRest = sent.captured(a) - sent.shape(a).payload - sentOffset;
  const receivedRest = received.captured(b) - received.shape(b).payload - receivedOffset;
  return spanOf(Math.min(room, sentRest, receivedRest), sentOffset, receivedOffset);
}
