// What the general code made of a packet's headers, kept for later packets that have the same bytes there.
// Nothing here knows a plane: a template is only ever a record of what that code did.

import { ip, lisp, type Plane, udp } from '@underpass/codecs/wire';
import type { Arrival } from '../arrival.ts';
import type { Packet, PayloadKind } from '../packet.ts';
import { IPV4_LENGTH, IPV6_LENGTH, OuterPattern } from './outer-pattern.ts';
import { copySignals } from './signals.ts';

const MOST_TEMPLATES = 24;
/** Headers that never come again would otherwise drive out all that do. */
const MISSES_A_REPLACEMENT = 16;
const WORD = 4;
/** Some planes tell IPv4 from IPv6 by the payload's first four bits. */
const VERSION_BITS = 4;

export class ReceiveTemplate {
  readonly outer = new OuterPattern();
  /** The outer headers' length and the destination port, as one number. */
  key = 0;
  /** The bits of the header's first word that count, which tell most templates apart. */
  firstMask = 0;
  first = 0;
  /** Of the tunnel header. */
  length = 0;
  plane: Plane | undefined = undefined;
  kind: PayloadKind = 'ipv4';
  /** The header's whole words, and one more, of which the bits of `#lastMask` count. */
  readonly #words: number[] = [];
  #lastMask = 0;
  #instance = 0;
  readonly #signals = new lisp.Signals();
  #groupPolicy: number | undefined = undefined;
  #destinationGroup: number | undefined = undefined;
  /** The one checksum left by RCO, counted from the header. Both are 0 if there is none. */
  #remoteStart = 0;
  #remoteField = 0;

  /** For a packet whose header, at `at`, the plane has just pulled. */
  keep({ view, start, kind }: Packet, at: number, outerLength: number, arrival: Arrival): void {
    const { observing, site } = arrival;
    const length = start - at;
    const bits = (length % WORD) * 8 + (kind === 'ipv4' || kind === 'ipv6' ? VERSION_BITS : 0);
    this.key = keyOf(outerLength, arrival.outer.port);
    // An observer takes any destination, unless that may decide the plane.
    this.outer.keep(view, at, outerLength, observing && !site.compactPrefix && !site.compact2Prefix);
    this.length = length;
    this.plane = arrival.plane;
    this.kind = kind;
    for (let index = 0; index * WORD <= length; index++)
      this.#words[index] = view.getInt32(at + index * WORD);
    this.#lastMask = ~(-1 >>> bits);
    this.firstMask = length < WORD ? this.#lastMask : -1;
    this.first = view.getInt32(at) & this.firstMask;
    this.#instance = arrival.instance;
    copySignals(arrival.signals, this.#signals);
    this.#groupPolicy = arrival.groupPolicy;
    this.#destinationGroup = arrival.destinationGroup;
    const hasRemote = arrival.remoteCount > 0;
    this.#remoteStart = hasRemote ? (arrival.remoteStarts[0] ?? 0) - at : 0;
    this.#remoteField = hasRemote ? (arrival.remoteFields[0] ?? 0) - at : 0;
  }

  matches(view: DataView, at: number, end: number): boolean {
    const words = this.#words;
    const last = this.length >> 2;
    if (at + this.length + WORD > end) return false;
    // The first word has been compared already.
    for (let index = 1; index < last; index++)
      if (view.getInt32(at + index * WORD) !== words[index]) return false;
    return (
      ((view.getInt32(at + last * WORD) ^ (words[last] ?? 0)) & this.#lastMask) === 0 &&
      this.outer.hasSameDestination(view, at)
    );
  }

  /** Tells `arrival` what the header says. That holds for a whole run of packets that match. */
  recall(arrival: Arrival): void {
    arrival.clear();
    arrival.plane = this.plane;
    arrival.instance = this.#instance;
    if (this.#signals.flags !== 0) copySignals(this.#signals, arrival.signals);
    arrival.groupPolicy = this.#groupPolicy;
    arrival.destinationGroup = this.#destinationGroup;
  }

  /** Tells `arrival` what differs for each packet of a run. `at` is the packet's tunnel header. */
  place(at: number, arrival: Arrival): void {
    arrival.innerChecksum = undefined;
    if (this.#remoteField === 0) return;
    arrival.remoteCount = 0;
    arrival.addRemote(at + this.#remoteStart, at + this.#remoteField);
  }
}

function keyOf(outerLength: number, port: number): number {
  return (outerLength << 16) | port;
}

/** The key that a whole packet has if its outer headers are plain, or 0 if it is too short to have one. */
function keyOfWhole({ view, start, end }: Packet): number {
  const length = start < end && ip.isIpv4(view, start) ? IPV4_LENGTH : IPV6_LENGTH;
  const at = start + length;
  return at + WORD > end
    ? 0
    : keyOf(length, view.getUint16(at - udp.HEADER_LENGTH + udp.Field.destinationPort));
}

/** One site's, whoever sends. They hold until its settings change. */
export class ReceiveTemplates {
  readonly #templates: ReceiveTemplate[] = [];
  /** The outer headers alone of the last packet that matched no template, for tunnel headers that never repeat. */
  readonly #lastOuter = new OuterPattern();
  #lastKey = -1;
  #next = 0;
  #patience = 0;

  /** For a packet that starts at its outer IP header. The template's `outer` has yet to check that header. */
  findWhole(packet: Packet): ReceiveTemplate | undefined {
    const key = keyOfWhole(packet);
    return key === 0 ? undefined : this.#find(packet.view, packet.start + (key >> 16), packet.end, key);
  }

  /** For a packet that `findWhole` has missed. The pattern does not check its destination address. */
  findOuter(packet: Packet): OuterPattern | undefined {
    return keyOfWhole(packet) === this.#lastKey ? this.#lastOuter : undefined;
  }

  /** For outer headers of `length` bytes, to `port`, that the general code has just accepted and pulled. */
  keepOuter({ view, start }: Packet, length: number, port: number): void {
    this.#lastKey = keyOf(length, port);
    this.#lastOuter.keep(view, start, length, true);
  }

  /** For a datagram to `port`, which starts at its tunnel header. */
  findDatagram({ view, start, end }: Packet, port: number): ReceiveTemplate | undefined {
    return start + WORD > end ? undefined : this.#find(view, start, end, keyOf(0, port));
  }

  #find(view: DataView, at: number, end: number, key: number): ReceiveTemplate | undefined {
    const templates = this.#templates;
    const first = view.getInt32(at);
    for (let index = 0; index < templates.length; index++) {
      const template = templates[index];
      if (template === undefined || (first & template.firstMask) !== template.first) continue;
      if (template.key === key && template.matches(view, at, end)) return template;
    }
    return undefined;
  }

  /** As `ReceiveTemplate.keep`, if a template can hold what the header said. The oldest gives way. */
  add(packet: Packet, at: number, outerLength: number, arrival: Arrival): void {
    const { remoteCount, remoteFields, warning } = arrival;
    if (remoteCount > 1 || (remoteCount === 1 && remoteFields[0] === at) || warning || packet.length < WORD)
      return;
    if (this.#templates.length === MOST_TEMPLATES && --this.#patience > 0) return;
    this.#patience = MISSES_A_REPLACEMENT;
    const template = this.#templates[this.#next] ?? new ReceiveTemplate();
    this.#templates[this.#next] = template;
    this.#next = (this.#next + 1) % MOST_TEMPLATES;
    template.keep(packet, at, outerLength, arrival);
  }
}
