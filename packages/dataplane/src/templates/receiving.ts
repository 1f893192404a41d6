// What a plane's general code made of a tunnel header, kept for later packets that have the same bytes there.
// Nothing here knows a plane: a template is only ever a record of what that code did.

import { lisp, type Plane } from '@underpass/codecs/wire';
import type { Arrival } from '../arrival.ts';
import type { Packet, PayloadKind } from '../packet.ts';
import { copySignals } from './signals.ts';

const MOST_TEMPLATES = 16;
/** Headers that never come again would otherwise drive out all that do. */
const MISSES_A_REPLACEMENT = 16;
const WORD = 4;
/** Some planes tell IPv4 from IPv6 by the payload's first four bits. */
const VERSION_BITS = 4;

export class ReceiveTemplate {
  port = 0;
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
  keep({ view, start, kind }: Packet, at: number, arrival: Arrival): void {
    const length = start - at;
    const bits = (length % WORD) * 8 + (kind === 'ipv4' || kind === 'ipv6' ? VERSION_BITS : 0);
    this.port = arrival.outer.port;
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
    for (let index = 0; index < last; index++)
      if (view.getInt32(at + index * WORD) !== words[index]) return false;
    return ((view.getInt32(at + last * WORD) ^ (words[last] ?? 0)) & this.#lastMask) === 0;
  }

  /** Tells a cleared `arrival` what the header at `at` says. */
  recall(at: number, arrival: Arrival): void {
    arrival.plane = this.plane;
    arrival.instance = this.#instance;
    if (this.#signals.flags !== 0) copySignals(this.#signals, arrival.signals);
    arrival.groupPolicy = this.#groupPolicy;
    arrival.destinationGroup = this.#destinationGroup;
    if (this.#remoteField !== 0) arrival.addRemote(at + this.#remoteStart, at + this.#remoteField);
  }
}

/** One site's, whoever sends. They hold until its settings change. */
export class ReceiveTemplates {
  readonly #templates: ReceiveTemplate[] = [];
  #next = 0;
  #patience = 0;

  /** For the tunnel header at `at`, in a datagram to `port`. */
  find({ view, end }: Packet, at: number, port: number): ReceiveTemplate | undefined {
    if (at + WORD > end) return undefined;
    const templates = this.#templates;
    const first = view.getInt32(at);
    for (let index = 0; index < templates.length; index++) {
      const template = templates[index];
      if (template === undefined || (first & template.firstMask) !== template.first) continue;
      if (template.port === port && template.matches(view, at, end)) return template;
    }
    return undefined;
  }

  /** As `ReceiveTemplate.keep`, if a template can hold what the header said. The oldest gives way. */
  add(packet: Packet, at: number, arrival: Arrival): void {
    const { remoteCount, remoteFields, warning } = arrival;
    if (remoteCount > 1 || (remoteCount === 1 && remoteFields[0] === at) || warning || packet.length < WORD)
      return;
    if (this.#templates.length === MOST_TEMPLATES && --this.#patience > 0) return;
    this.#patience = MISSES_A_REPLACEMENT;
    const template = this.#templates[this.#next] ?? new ReceiveTemplate();
    this.#templates[this.#next] = template;
    this.#next = (this.#next + 1) % MOST_TEMPLATES;
    template.keep(packet, at, arrival);
  }
}
