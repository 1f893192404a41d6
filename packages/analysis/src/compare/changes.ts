import { ipv4, tcp } from '@underpass/codecs/wire';
import { FIELDS, type FieldRule, numberAt } from './fields.ts';
import { addressText } from './flows.ts';
import type { Pair } from './pair.ts';
import { FAULT_SHIFT, Mark, UNSOUND } from './reading.ts';
import { isIp, type Part, type Shape } from './shape.ts';
import type { Side } from './side.ts';
import { hashBytes, mix } from './tables.ts';

type Value = number | string;

/** One way in which a packet arrived otherwise than it left. Equal ones are often the same object. */
export type Change =
  /** `completed` is a checksum that was left to offload, and has been finished. */
  | {
      readonly kind: 'field' | 'completed';
      readonly layer: string;
      readonly field: string;
      readonly from: Value;
      readonly to: Value;
    }
  /** `offset` is that of the first byte that differs, in the sent payload. */
  | { readonly kind: 'payload'; readonly offset: number; readonly bytes: number }
  | { readonly kind: 'wrapped' | 'unwrapped'; readonly layer: string }
  | {
      readonly kind: 'bad-checksum' | 'malformed';
      readonly layer: string;
      readonly when: 'sent' | 'received' | 'both';
    }
  /** Only so many bytes of the payload are in RECEIVED. */
  | { readonly kind: 'partial'; readonly bytes: number; readonly of: number }
  | { readonly kind: 'cut' | 'merged' | 'fragmented' | 'reassembled' | 'duplicated' };

/** How many recent changes of one field are kept to be given out again. */
const MAX_REMEMBERED = 1024;
const MAXIMUM_SEGMENT_SIZE = { type: 2, length: 4 } as const;
/** What a translator between IPv4 and IPv6 makes of a name. */
const COUNTERPARTS: Readonly<Record<string, string>> = { ipv6: 'ipv4', icmpv6: 'icmp', 'hop limit': 'ttl' };

interface FieldPair {
  readonly sent: FieldRule;
  readonly received: FieldRule;
  /** By a hash of the two values, each of which is a number or an address's hash. */
  readonly remembered: Map<number, { readonly from: number; readonly to: number; readonly change: Change }>;
}

/** A header that both copies have. */
interface HeaderPair {
  readonly sent: Part;
  readonly received: Part;
  readonly layer: string;
  readonly isCoreTransport: boolean;
  readonly fields: readonly FieldPair[];
}

interface Plan {
  readonly sent: Shape;
  readonly received: Shape;
  readonly tunnels: readonly Change[];
  readonly headers: readonly HeaderPair[];
}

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
    const [sent, received] = [this.#sent, this.#received];
    const { tunnels, headers } = this.#planFor(sent.shape(a), received.shape(b));
    for (const change of tunnels) changes.push(change);
    const [sentAt, receivedAt] = [sent.locate(a), received.locate(b)];
    const [sentEnd, receivedEnd] = [sent.captured(a), received.captured(b)];
    for (const header of headers) {
      const [from, to] = [sentAt + header.sent.start, receivedAt + header.received.start];
      const held = Math.min(sentEnd - header.sent.start, receivedEnd - header.received.start);
      const length = header.sent.end - header.sent.start;
      const isAsLong = length === header.received.end - header.received.start;
      if (isAsLong && this.#isSame(from, to, Math.min(held, length))) continue;
      for (const field of header.fields) {
        const { when, offset, size } = field.sent;
        if (offset + size > held || (when === 'whole' && !isWhole)) continue;
        const change =
          when === 'checksum'
            ? this.#ofChecksum(header, field, a, b, isWhole)
            : this.#ofField(header, field, from, to);
        if (change) changes.push(change);
      }
      const isHeld = header.sent.end <= sentEnd && header.received.end <= receivedEnd;
      if (isHeld) this.#listRest(header, from, to, isWhole, changes);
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
    const [left, right] = [this.#sent.view, this.#received.view];
    let at = 0;
    for (; at + 4 <= length; at += 4)
      if (left.getInt32(from + at, true) !== right.getInt32(to + at, true)) return false;
    for (; at < length; at++) if (left.getUint8(from + at) !== right.getUint8(to + at)) return false;
    return true;
  }

  #ofField(
    { layer }: HeaderPair,
    { sent, received, remembered }: FieldPair,
    a: number,
    b: number,
  ): Change | undefined {
    const [left, right] = [this.#sent.view, this.#received.view];
    const isNumber = sent.mask !== undefined;
    const read = (view: DataView, at: number, rule: FieldRule): number =>
      isNumber ? numberAt(view, at, rule) : hashBytes(view, at + rule.offset, at + rule.offset + rule.size);
    const [from, to] = [read(left, a, sent), read(right, b, received)];
    if (from === to) return undefined;
    if (isNumber && sent.size > 1 && sent.when === 'whole')
      return { kind: 'field', layer, field: sent.name, from, to };

    const key = mix(mix(0, from), to) >> 2;
    const known = remembered.get(key);
    if (known?.from === from && known.to === to) return known.change;
    const change: Change = {
      kind: 'field',
      layer,
      field: sent.name,
      from: isNumber ? from : addressText(left, a + sent.offset, sent.size),
      to: isNumber ? to : addressText(right, b + received.offset, received.size),
    };
    if (remembered.size === MAX_REMEMBERED) remembered.clear();
    remembered.set(key, { from, to, change });
    return change;
  }

  #ofChecksum(
    header: HeaderPair,
    field: FieldPair,
    a: number,
    b: number,
    isWhole: boolean,
  ): Change | undefined {
    const [sent, received] = [this.#sent, this.#received];
    const from = numberAt(sent.view, sent.locate(a) + header.sent.start, field.sent);
    const to = numberAt(received.view, received.locate(b) + header.received.start, field.received);
    if (from === to) return undefined;
    const { layer, isCoreTransport } = header;
    const isLeft = Mark.seed | Mark.remote;
    if (isCoreTransport && sent.has(a, isLeft) && !received.has(b, isLeft | Mark.badCore))
      return { kind: 'completed', layer, field: 'checksum', from, to };
    const isAtFault = (side: Side, row: number, part: Part): boolean =>
      side.has(row, UNSOUND) && side.shape(row).parts[side.marks.get(row) >> FAULT_SHIFT] === part;
    const isNews =
      from === 0 || to === 0 || isAtFault(sent, a, header.sent) || isAtFault(received, b, header.received);
    return isWhole && isNews ? { kind: 'field', layer, field: 'checksum', from, to } : undefined;
  }

  /** What has no fields of its own: TCP's options, and the header of a tunnel. */
  #listRest(
    { sent, received, layer }: HeaderPair,
    a: number,
    b: number,
    isWhole: boolean,
    changes: Change[],
  ): void {
    const isTcp = sent.name === 'tcp';
    if (
      !isTcp &&
      !(sent.isTunnel && isWhole && changes.every((change) => !('layer' in change) || change.layer !== layer))
    )
      return;
    const skipped = isTcp ? tcp.HEADER_LENGTH : 0;
    const [aEnd, bEnd] = [a + sent.end - sent.start, b + received.end - received.start];
    if (aEnd - a === bEnd - b && this.#isSame(a + skipped, b + skipped, aEnd - a - skipped)) return;
    const [from, to] = isTcp
      ? [segmentSizeIn(this.#sent.view, a, aEnd), segmentSizeIn(this.#received.view, b, bEnd)]
      : [];
    if (from !== undefined && to !== undefined && from !== to) {
      changes.push({ kind: 'field', layer, field: 'maximum segment size', from, to });
      return;
    }
    changes.push({
      kind: 'field',
      layer,
      field: isTcp ? 'options' : 'header',
      from: this.#sent.store.bytes.toString('hex', a + skipped, aEnd),
      to: this.#received.store.bytes.toString('hex', b + skipped, bEnd),
    });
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

/** Lines up the headers from the core outward. A link's own header is new at every hop, so it is left out. */
function planFor(sent: Shape, received: Shape): Plan {
  const headers: HeaderPair[] = [];
  const add = (s: number, r: number): boolean => {
    const [a, b] = [sent.parts[s], received.parts[r]];
    if (!a || !b || generic(a.name) !== generic(b.name)) return false;
    if (
      !(
        sent.outerIp &&
        a.start >= sent.outerIp.start &&
        received.outerIp &&
        b.start >= received.outerIp.start
      )
    )
      return false;
    const fields = (FIELDS[a.name] ?? []).flatMap((rule) => {
      const other = FIELDS[b.name]?.find(({ name }) => generic(name) === generic(rule.name));
      return other ? [{ sent: rule, received: other, remembered: new Map() }] : [];
    });
    headers.unshift({
      sent: a,
      received: b,
      layer: layerName(sent, s),
      isCoreTransport: a === sent.transport,
      fields,
    });
    return true;
  };
  let [s, r] = [sent.core, received.core];
  if (sent.transport && received.transport) add(sent.parts.length - 1, received.parts.length - 1);
  if (!sent.ip || !received.ip) [s, r] = [s - 1, r - 1];
  while (add(s, r)) [s, r] = [s - 1, r - 1];
  const tunnels: Change[] = [
    ...tunnelsIn(sent, s).map((layer) => ({ kind: 'unwrapped', layer }) as const),
    ...tunnelsIn(received, r).map((layer) => ({ kind: 'wrapped', layer }) as const),
  ];
  const isSameTunnel = tunnelsIn(sent, s).join() === tunnelsIn(received, r).join();
  return { sent, received, tunnels: isSameTunnel ? [] : tunnels, headers };
}

function generic(name: string): string {
  return COUNTERPARTS[name] ?? name;
}

/** Those among the parts up to `last`. */
function tunnelsIn({ parts, core }: Shape, last: number): string[] {
  const around = parts.slice(0, Math.min(last + 1, core));
  const names = around.filter((part) => part.isTunnel).map((part) => part.name);
  return names.length === 0 && around.some(isIp) ? ['ip-in-ip'] : names;
}

function layerName({ parts, core, depth }: Shape, place: number): string {
  const { name, isTunnel } = parts[place] as Part;
  if (name === 'ethernet') return 'inner ethernet';
  return place < core && depth > 0 && !isTunnel ? `outer ${name}` : name;
}

function segmentSizeIn(view: DataView, start: number, end: number): number | undefined {
  for (let at = start + tcp.HEADER_LENGTH, length = 1; at < end && length > 0; at += length) {
    length = ipv4.optionLength(view, at, end);
    const isSize = view.getUint8(at) === MAXIMUM_SEGMENT_SIZE.type && length === MAXIMUM_SEGMENT_SIZE.length;
    if (isSize) return view.getUint16(at + 2);
  }
  return undefined;
}
