import { atOffset, join, subtract, withoutHead } from '@underpass/checksum';
import { FormatError, type GteListener, GteReader } from '@underpass/codecs';
import { gue } from '@underpass/codecs/wire';
import type { Arrival, Outer } from '../arrival.ts';
import type { Batch, Verdict } from '../batch.ts';
import type { Packet } from '../packet.ts';
import { messageAt } from '../planes/gue/receive.ts';
import { authenticate } from '../planes/gue/security.ts';

/** Takes a message from its GUE header on, once `arrival.outer` describes its connection. */
export type MessageHandler = (message: Packet, out: Batch) => void;

/** The errors of a GUE header, any of which closes the connection (section 3.3.3). */
const HEADER_ERRORS: ReadonlySet<Verdict | undefined> = new Set<Verdict>([
  'malformed-tunnel',
  'unsupported-flag',
  'unknown-payload',
  'bad-rco-offset',
  'gue-authentication',
  'gue-checksum',
  'gue-transform',
]);

/** Its message has had a verdict already. */
class HeaderError extends FormatError {}

/** The receiving end of one GTE connection. */
export class GteReceiver implements GteListener {
  control: GteListener['control'];
  readonly #outer: Outer;
  readonly #arrival: Arrival;
  readonly #handle: MessageHandler;
  readonly #maxLength: number | undefined;
  #reader: GteReader;
  /** What is left of the bytes being read. A complete sum shrinks with it. */
  #rest: Packet | undefined;
  #out: Batch | undefined;
  /** Of the message so far, while every piece of it has come with a sum. */
  #sum: number | undefined;
  /** Where the last piece ended. */
  #readTo = 0;

  constructor(outer: Outer, arrival: Arrival, handle: MessageHandler, maxLength?: number) {
    this.#outer = outer;
    this.#arrival = arrival;
    this.#handle = handle;
    this.#maxLength = maxLength;
    this.#reader = new GteReader(this, maxLength);
  }

  /** The bytes read of a message that is not yet whole. */
  get unfinished(): number {
    return this.#reader.unfinished;
  }

  /** Takes the next byte to begin a message. What the control messages have set still holds. */
  skipMessage(): void {
    const { lengthSize, template } = this.#reader;
    this.#reader = Object.assign(new GteReader(this, this.#maxLength), { lengthSize, template });
  }

  /**
   * Reads the stream's next bytes, and decapsulates each message that they complete, under their id.
   * If they are `complete`, so are the messages. Returns why the connection must close, if it must.
   */
  read(bytes: Packet, out: Batch): FormatError | undefined {
    this.#rest = bytes;
    this.#out = out;
    try {
      this.#reader.read(bytes.memory.bytes, bytes.start, bytes.end);
      return undefined;
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      if (!(error instanceof HeaderError) || this.#readTo < bytes.end) out.judge(bytes.id, 'gte-stream');
      return error;
    }
  }

  /** Splits the segment's sum between this piece and what follows, by reading the shorter (section 3.6.2). */
  piece(start: number, end: number, offset: number): void {
    const rest = this.#rest;
    this.#readTo = end;
    if (offset === 0) this.#sum = 0;
    if (rest?.checksum !== 'complete') {
      this.#sum = undefined;
      return;
    }
    const { arena, meter } = this.#arrival;
    rest.pull(start - rest.start, meter);
    const length = end - start;
    const pieceSum =
      length <= rest.end - end
        ? arena.sum(start, end, meter)
        : subtract(rest.sum, atOffset(arena.sum(end, rest.end, meter), length));
    rest.start = end;
    rest.sum = withoutHead(rest.sum, pieceSum, length);
    if (this.#sum !== undefined) this.#sum = join(this.#sum, offset, pieceSum);
  }

  message(bytes: Uint8Array, start: number, end: number): void {
    if (!this.#rest || !this.#out) return;
    const { arena, meter } = this.#arrival;
    if (!arena.fits(1, end - start)) {
      this.#out.judge(this.#rest.id, 'queue-full');
      return;
    }
    const message = arena.load(bytes.subarray(start, end), 'ipv4', this.#rest.id);
    message.checksum = 'none';
    if (this.#sum !== undefined) message.setComplete(this.#sum);
    const { template } = this.#reader;
    if (template) {
      arena.bytes.set(template, message.push(template.length));
      message.include(template.length, meter);
    }
    this.#arrival.outer = this.#outer;
    const before = this.#out.verdictCount;
    this.#handle(message, this.#out);
    const reason = this.#out.verdictCount > before ? this.#out.verdictAt(before) : undefined;
    if (HEADER_ERRORS.has(reason) && !this.#arrival.observing)
      throw new HeaderError(`a message has a bad GUE header (${reason})`);
  }

  authenticate(template: Uint8Array): boolean {
    const arrival = this.#arrival;
    if (arrival.observing) return true;
    if (!arrival.arena.fits(1, template.length)) return false;
    const copy = arrival.arena.load(template, 'ipv4', 0);
    const layout = new gue.Layout();
    layout.parse(copy.view, copy.start, copy.end);
    arrival.outer = this.#outer;
    return authenticate(messageAt(copy, copy.start, layout, arrival), arrival.site.gue);
  }
}
