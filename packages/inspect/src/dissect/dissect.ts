import { gte, gue, ipv6 } from '@underpass/codecs/wire';
import { MAX_LAYERS, Outline } from '../outline/outline.ts';
import type { Span, SpanKind } from '../outline/span.ts';
import { type PacketOptions, walkPacket } from '../outline/start.ts';
import { Fields } from './fields.ts';
import { describeEtherIp, describeGue } from './gue.ts';
import { describeExtension, describeIpv4, describeIpv6, describeZeroPassIpv6 } from './ip.ts';
import type { Layer } from './layer.ts';
import { describeArp, describeEthernet, describeZeroPass } from './link.ts';
import { describeCompact, describeLisp, describeNsh, describeShim } from './lisp.ts';
import { describeLispControl } from './lisp-control.ts';
import { describeGeneve, describeGre, describeVxlan, describeVxlanGpe, isNvgre } from './overlay.ts';
import { describeCompactTcp, describeIcmp, describeSctp, describeTcp, describeUdp } from './transport.ts';

export interface DissectOptions extends PacketOptions {
  /** Set by a caller that follows GTE streams itself. Otherwise a segment is read as whole messages, if it can be. */
  readonly followsStreams?: boolean;
}

/** Lists a header's fields, and returns its summary. */
type Describe = (fields: Fields, span: Span) => string;

const DESCRIBE: Readonly<Record<SpanKind, Describe>> = {
  ethernet: describeEthernet,
  arp: describeArp,
  'zero-pass': describeZeroPass,
  'zero-pass-ipv6': describeZeroPassIpv6,
  ipv4: describeIpv4,
  ipv6: describeIpv6,
  tcp: describeTcp,
  udp: describeUdp,
  sctp: describeSctp,
  icmp: describeIcmp,
  icmpv6: describeIcmp,
  gre: describeGre,
  etherip: describeEtherIp,
  nsh: describeNsh,
  lisp: describeLisp,
  'lisp-l2': describeLisp,
  'lisp-gpe': describeLisp,
  'lisp-compact': describeCompact,
  'lisp-compact2': describeCompact,
  'compact-tcp': describeCompactTcp,
  shim: describeShim,
  gue: describeGue,
  gue1: () => 'no header',
  vxlan: describeVxlan,
  'vxlan-gpe': describeVxlanGpe,
  geneve: describeGeneve,
  'lisp-control': describeLispControl,
  gte: describeBytes,
  fragment: describeBytes,
  payload: describeBytes,
};

const PROBLEMS = {
  truncated: 'the bytes end inside this header',
  malformed: 'this header is malformed',
  'too-deep': `nothing past ${MAX_LAYERS} layers is read`,
} as const;

/** The layers of a packet, outside in. A bad packet gives the layers that could be read, and a `problem`. */
export function dissect(bytes: Uint8Array, options: DissectOptions): Layer[] {
  const dissection = new Dissection(bytes, options.followsStreams ?? false);
  walkPacket(dissection.outline, bytes.length, options);
  dissection.addOutline();
  dissection.addRest('trailer', bytes.length);
  return dissection.layers;
}

function describeBytes(fields: Fields): string {
  fields.data('data', 0);
  return `${fields.length} ${fields.length === 1 ? 'byte' : 'bytes'}`;
}

class Dissection {
  readonly layers: Layer[] = [];
  readonly outline: Outline;
  readonly #bytes: Uint8Array;
  readonly #view: DataView;
  #guessesMessages: boolean;
  #described = 0;

  constructor(bytes: Uint8Array, followsStreams: boolean) {
    this.#bytes = bytes;
    this.#view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.#guessesMessages = !followsStreams;
    this.outline = new Outline(this.#view);
  }

  addOutline(): void {
    const { outline } = this;
    for (let index = 0; index < outline.count; index++) {
      const span = outline.at(index);
      if (span.kind === 'gte' && this.#guessesMessages) {
        this.#addMessages(span);
        return;
      }
      if (span.kind === 'ipv6' && span.ip.version === 6) this.#addIpv6(span);
      else if (span.start < span.limit || span.problem) this.#addSpan(span, span.payload);
    }
  }

  addRest(name: string, end: number): void {
    if (this.#described >= end) return;
    const fields = this.#fields(end);
    this.#add(name, describeBytes(fields), fields);
  }

  #addSpan(span: Span, end: number): void {
    const fields = this.#fields(end);
    const summary = DESCRIBE[span.kind](fields, span);
    this.#add(span.kind === 'gre' && isNvgre(fields) ? 'nvgre' : span.kind, summary, fields, problemOf(span));
  }

  #addIpv6(span: Span): void {
    this.#addSpan(span, span.start + ipv6.HEADER_LENGTH);
    let protocol = this.#view.getUint8(span.start + ipv6.Field.nextHeader);
    while (this.#described < span.payload && this.layers.length < MAX_LAYERS) {
      const at = this.#described;
      const fields = this.#fields(at + ipv6.extensionLength(this.#view, at, protocol));
      this.#add('ipv6-extension', describeExtension(fields, protocol), fields);
      protocol = this.#view.getUint8(at);
    }
    this.addRest('ipv6-extension', span.payload);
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
      this.#add(
        'gte',
        end > limit ? `message of ${length} bytes, continued later` : `message of ${length} bytes`,
        fields,
      );
      this.outline.walk('gue', {
        start,
        end,
        limit: Math.min(limit, end),
        addressSum,
        within: end > limit ? 'fragment' : 'packet',
      });
      this.addOutline();
      this.addRest('trailer', Math.min(limit, end));
    }
    this.addRest('gte', limit);
  }

  /** Layers tile the packet: each starts where the one before it ended. */
  #fields(end: number): Fields {
    return new Fields(this.#bytes, this.#view, this.#described, end);
  }

  #add(name: string, summary: string, fields: Fields, problem?: string): void {
    const layer = { name, summary, offset: fields.start, length: fields.length, fields: fields.list };
    this.layers.push(problem === undefined ? layer : { ...layer, problem });
    this.#described += fields.length;
  }
}

function problemOf(span: Span): string | undefined {
  if (span.problem === 'truncated' && span.within !== 'packet') return undefined;
  if (span.problem) return PROBLEMS[span.problem];
  const isCut = (span.kind === 'ipv4' || span.kind === 'ipv6') && !span.isWhole && span.within === 'packet';
  return isCut ? `only ${span.limit - span.start} of its ${span.end - span.start} bytes are here` : undefined;
}
