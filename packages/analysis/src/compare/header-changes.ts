import { ipv4, tcp } from '@underpass/codecs/wire';
import type { Change } from './change.ts';
import { numberAt } from './fields.ts';
import { addressText } from './flows.ts';
import type { Pair } from './pair.ts';
import { type FieldPair, type HeaderPair, layerName, type Plan, planFor } from './plan.ts';
import { FAULT_SHIFT, LEFT_UNFINISHED, Mark, UNSOUND } from './reading.ts';
import type { Part, Shape } from './shape.ts';
import type { Side } from './side.ts';
import { hashBytes } from './tables.ts';

/** How many recent changes of one address are kept to be given out again. */
const MAX_REMEMBERED = 1024;
const MAXIMUM_SEGMENT_SIZE = { type: 2, length: 4 } as const;

/** Lists what differs in the headers of two rows. */
export class HeaderChanges {
  readonly #sent: Side;
  readonly #received: Side;
  readonly #plans = new Map<Shape, Map<Shape, Plan>>();
  #last: Plan | undefined;

  constructor({ sent, received }: Pair) {
    this.#sent = sent;
    this.#received = received;
  }

  /** `isWhole` is false if one row is a piece of the other. */
  list(a: number, b: number, isWhole: boolean, changes: Change[]): void {
    const sent = this.#sent;
    const received = this.#received;
    const { tunnels, headers } = this.#planFor(sent.shape(a), received.shape(b));
    for (const change of tunnels) changes.push(change);
    const sentAt = sent.locate(a);
    const receivedAt = received.locate(b);
    for (const header of headers) {
      const from = sentAt + header.sent.start;
      const to = receivedAt + header.received.start;
      const held = Math.min(
        sent.captured(a) - header.sent.start,
        received.captured(b) - header.received.start,
      );
      if (header.isAsLong && this.#isSame(from, to, Math.min(held, header.length))) continue;
      const before = changes.length;
      for (const field of header.fields) {
        const rule = field.sent;
        if (rule.offset + rule.size > held || (rule.when === 'whole' && !isWhole)) continue;
        if (rule.mask === undefined) {
          const change = this.#ofAddress(header, field, from, to);
          if (change) changes.push(change);
          continue;
        }
        const was = numberAt(sent.view, from, rule);
        const is = numberAt(received.view, to, field.received);
        if (was === is) continue;
        const kind =
          rule.when === 'checksum' ? this.#kindOfChecksum(header, a, b, was === 0 || is === 0) : 'field';
        if (kind === 'completed' || (kind && (isWhole || rule.when !== 'checksum')))
          changes.push({ kind, layer: header.layer, field: rule.name, from: was, to: is });
      }
      if (held < header.length) continue;
      if (header.sent.name === 'tcp') this.#listOptions(header, from, to, changes);
      else if (header.sent.isTunnel && isWhole && changes.length === before)
        changes.push(this.#inHex(header, 'header', from, to, 0));
    }
  }

  /** Names the layer of a row that is unsound. */
  faultOf(side: Side, row: number, when: 'sent' | 'received' | 'both'): Change {
    const shape = side.shape(row);
    const depth = side.marks.get(row) >> FAULT_SHIFT;
    const kind = side.has(row, Mark.malformed) ? 'malformed' : 'bad-checksum';
    return { kind, layer: depth < shape.parts.length ? layerName(shape, depth) : 'payload', when };
  }

  #isSame(from: number, to: number, length: number): boolean {
    const left = this.#sent.view;
    const right = this.#received.view;
    let at = 0;
    for (; at + 4 <= length; at += 4)
      if (left.getInt32(from + at, true) !== right.getInt32(to + at, true)) return false;
    for (; at < length; at++) if (left.getUint8(from + at) !== right.getUint8(to + at)) return false;
    return true;
  }

  #ofAddress(
    { layer }: HeaderPair,
    { sent, received, remembered }: FieldPair,
    a: number,
    b: number,
  ): Change | undefined {
    const from = a + sent.offset;
    const to = b + received.offset;
    if (sent.size === received.size && this.#isSame(from, to, sent.size)) return undefined;
    const was = hashBytes(this.#sent.view, from, from + sent.size);
    const is = hashBytes(this.#received.view, to, to + received.size, was);
    const known = remembered.get(is >> 2);
    if (known?.was === was && known.is === is) return known.change;
    const change: Change = {
      kind: 'field',
      layer,
      field: sent.name,
      from: addressText(this.#sent.view, from, sent.size),
      to: addressText(this.#received.view, to, received.size),
    };
    if (remembered.size === MAX_REMEMBERED) remembered.clear();
    remembered.set(is >> 2, { was, is, change });
    return change;
  }

  /** Nothing for a checksum that was merely kept right. */
  #kindOfChecksum(
    header: HeaderPair,
    a: number,
    b: number,
    isOrWasZero: boolean,
  ): 'completed' | 'field' | undefined {
    const sent = this.#sent;
    const received = this.#received;
    if (
      header.isCoreTransport &&
      sent.has(a, LEFT_UNFINISHED) &&
      !received.has(b, LEFT_UNFINISHED | Mark.badCore)
    )
      return 'completed';
    return isOrWasZero || isAtFault(sent, a, header.sent) || isAtFault(received, b, header.received)
      ? 'field'
      : undefined;
  }

  #listOptions(header: HeaderPair, a: number, b: number, changes: Change[]): void {
    const { sent, received, layer, isAsLong, length } = header;
    if (isAsLong && this.#isSame(a + tcp.HEADER_LENGTH, b + tcp.HEADER_LENGTH, length - tcp.HEADER_LENGTH))
      return;
    const from = segmentSizeIn(this.#sent.view, a, a + sent.end - sent.start);
    const to = segmentSizeIn(this.#received.view, b, b + received.end - received.start);
    const isClamped = from !== undefined && to !== undefined && from !== to;
    changes.push(
      isClamped
        ? { kind: 'field', layer, field: 'maximum segment size', from, to }
        : this.#inHex(header, 'options', a, b, tcp.HEADER_LENGTH),
    );
  }

  /** For what has no fields of its own: all of the two headers but their first `skipped` bytes. */
  #inHex(
    { sent, received, layer }: HeaderPair,
    field: string,
    a: number,
    b: number,
    skipped: number,
  ): Change {
    const from = this.#sent.store.bytes.toString('hex', a + skipped, a + sent.end - sent.start);
    const to = this.#received.store.bytes.toString('hex', b + skipped, b + received.end - received.start);
    return { kind: 'field', layer, field, from, to };
  }

  #planFor(sent: Shape, received: Shape): Plan {
    if (this.#last?.sent === sent && this.#last.received === received) return this.#last;
    const plans = this.#plans.get(sent) ?? new Map<Shape, Plan>();
    this.#last = plans.get(received) ?? planFor(sent, received);
    if (plans.size === 0) this.#plans.set(sent, plans);
    if (!plans.has(received)) plans.set(received, this.#last);
    return this.#last;
  }
}

function isAtFault(side: Side, row: number, part: Part): boolean {
  return side.has(row, UNSOUND) && side.shape(row).parts[side.marks.get(row) >> FAULT_SHIFT] === part;
}

function segmentSizeIn(view: DataView, start: number, end: number): number | undefined {
  for (let at = start + tcp.HEADER_LENGTH, length = 1; at < end && length > 0; at += length) {
    length = ipv4.optionLength(view, at, end);
    const isSize = view.getUint8(at) === MAXIMUM_SEGMENT_SIZE.type && length === MAXIMUM_SEGMENT_SIZE.length;
    if (isSize) return view.getUint16(at + 2);
  }
  return undefined;
}
