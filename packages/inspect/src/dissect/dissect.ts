import type { LinkHeader } from '@underpass/capture/link-header';
import { gte, gue } from '@underpass/codecs/wire';
import { describeBytes } from '../protocols/data.ts';
import { describeCaptureHeader } from '../protocols/link/capture-header.ts';
import type { Entry } from '../walk/entry.ts';
import { MAX_LAYERS, Outline } from '../walk/outline.ts';
import type { PacketOptions } from '../walk/packet-options.ts';
import { nameOfNumber } from '../walk/registry.ts';
import type { Span } from '../walk/span.ts';
import { Fields } from './fields.ts';
import type { Layer } from './layer.ts';

export interface DissectOptions extends PacketOptions {
  /** Set by a caller that follows GTE streams itself. Otherwise a segment is read as whole messages, if it can be. */
  readonly followsStreams?: boolean;
}

/** The layers of a packet, outside in. A bad packet gives the layers that could be read, and a `problem`. */
export function dissect(bytes: Uint8Array, options: DissectOptions): Layer[] {
  const dissection = new Dissection(bytes, options.followsStreams ?? false);
  dissection.outline.walk(bytes.length, options);
  dissection.addOutline();
  dissection.addRest('trailer', bytes.length);
  return dissection.layers;
}

/** `bytes` is all that precedes the packet. */
export function dissectCaptureHeader(bytes: Uint8Array, header: LinkHeader): Layer {
  const fields = new Fields(bytes, viewOf(bytes), 0, bytes.length, nameOfNumber);
  const summary = describeCaptureHeader(fields, header);
  return { name: header.name, summary, offset: 0, length: bytes.length, fields: fields.list };
}

class Dissection {
  readonly layers: Layer[] = [];
  readonly outline: Outline;
  readonly #bytes: Uint8Array;
  #guessesMessages: boolean;
  #described = 0;

  constructor(bytes: Uint8Array, followsStreams: boolean) {
    this.#bytes = bytes;
    this.#guessesMessages = !followsStreams;
    this.outline = new Outline(viewOf(bytes));
  }

  addOutline(): void {
    const { outline } = this;
    for (let depth = 0; depth < outline.count; depth++) {
      const span = outline.at(depth);
      if (span.kind === 'gte' && this.#guessesMessages) {
        this.#addMessages(span);
        return;
      }
      if (span.start < span.limit || span.problem) this.#addSpan(span, outline.entryAt(depth));
    }
  }

  addRest(name: string, end: number): void {
    if (this.#described >= end) return;
    const fields = this.#fields(end);
    this.#add(name, describeBytes(fields), fields);
  }

  #addSpan(span: Span, entry: Entry): void {
    const parts = [...(entry.parts?.(this.outline.view, span) ?? [])];
    const fields = this.#fields(parts[0]?.start ?? span.payload);
    const summary = `${entry.describe(fields, span)}${span.basis === 'guessed' ? ', recognised by its content' : ''}`;
    const name = span.plane === 'nvgre' ? span.plane : span.kind;
    this.#add(name, summary, fields, this.#problemOf(span));
    for (const part of parts) {
      if (this.layers.length >= MAX_LAYERS) {
        this.addRest(part.name, span.payload);
        return;
      }
      const partFields = this.#fields(part.end);
      this.#add(part.name, part.describe(partFields), partFields);
    }
  }

  /** Reads on for as long as the bytes look like messages with four-byte lengths and no template. */
  #addMessages({ limit, addressSum }: Span): void {
    this.#guessesMessages = false;
    while (this.#described + gte.DEFAULT_LENGTH_SIZE < limit && this.layers.length < MAX_LAYERS) {
      const start = this.#described + gte.DEFAULT_LENGTH_SIZE;
      const fields = this.#fields(start);
      const length = fields.number('message length', 0, gte.DEFAULT_LENGTH_SIZE);
      if (length < gue.HEADER_LENGTH || length > gte.MAX_MESSAGE_LENGTH) break;
      const end = start + length;
      this.#add('gte', `message of ${length} bytes${end > limit ? ', continued later' : ''}`, fields);
      const within = end > limit ? 'fragment' : 'packet';
      this.outline.walkExtent(
        { start, end, limit: Math.min(limit, end), within },
        { link: 'gue', addressSum },
      );
      this.addOutline();
      this.addRest('trailer', Math.min(limit, end));
    }
    this.addRest('gte', limit);
  }

  #problemOf(span: Span): string | undefined {
    if (span.problem === 'malformed') return `malformed: ${span.detail}`;
    if (span.problem === 'unread') return `not read: ${span.detail}`;
    // Inside a whole record, bytes are missing only where an outer layer's length is wrong, which that one says.
    if (span.within !== 'packet' || !this.outline.isCut) return undefined;
    if (span.problem === 'truncated') return 'the bytes end inside this header';
    const isCutIp = span.ip === span.ownIp && span.ip.version !== 0 && !span.isWhole;
    return isCutIp
      ? `only ${span.limit - span.start} of its ${span.end - span.start} bytes are here`
      : undefined;
  }

  /** Layers tile the packet: each starts where the one before it ended. */
  #fields(end: number): Fields {
    return new Fields(this.#bytes, this.outline.view, this.#described, end, nameOfNumber);
  }

  #add(name: string, summary: string, fields: Fields, problem?: string): void {
    const layer = { name, summary, offset: fields.start, length: fields.length, fields: fields.list };
    this.layers.push(problem === undefined ? layer : { ...layer, problem });
    this.#described += fields.length;
  }
}

function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}
