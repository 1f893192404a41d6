// What the encapsulator's general code decided for a packet, kept for later ones of the same shape. Nothing
// here knows a plane: a template is only ever a record of what that code did.

import { finish, fold } from '@underpass/checksum';
import { ipv4, ipv6, lisp, udp } from '@underpass/codecs/wire';
import type { Departure } from '../departure.ts';
import { NOTHING_TO_DO, type Plan } from '../offload/techniques.ts';
import type { Packet } from '../packet.ts';
import { areSame, copySignals } from './signals.ts';

const MOST_TEMPLATES = 8;
const WORD = 4;
/** For each word of the outer IP and UDP headers, the bits that are the same in every packet of a tunnel. */
const IPV4_FIXED = [0xff << 24, -1, 0xff << 16, -1, -1, 0xffff, 0];
const IPV6_FIXED = [0xf << 28, 0xff << 8, -1, -1, -1, -1, -1, -1, -1, -1, 0xffff, 0];

const halves = (word: number): number => (word >>> 16) + (word & 0xffff);

export class SendTemplate {
  shape = 0;
  plan: Plan = NOTHING_TO_DO;
  /** The longest packet that needs no cutting. */
  limit = 0;
  /** Whether the headers are kept. If not, the plane and the general code write each packet's. */
  hasHeaders = false;
  /** What is to be done about the outer checksum. */
  outerSteps = 0;
  /** Of all the headers, from the outer IP header to the packet, and of the IP header alone. */
  #length = 0;
  #ipLength = 0;
  /** The headers' words, in which the fields that differ from packet to packet are zero. */
  readonly #words: number[] = [];
  /** The last word overlaps the one before it if the length is not a multiple of four. */
  #lastWord = 0;
  /** Of the IPv4 header as it is kept. */
  #partialSum = 0;

  /** Keeps the headers that the general code has just put before `payload`. */
  keepHeaders({ memory, start, kind }: Packet, payload: number, outerSteps: number): void {
    const length = payload - start;
    const isIpv4 = kind === 'ipv4';
    this.hasHeaders = true;
    this.outerSteps = outerSteps;
    this.#length = length;
    this.#ipLength = isIpv4 ? ipv4.HEADER_LENGTH : ipv6.HEADER_LENGTH;
    const words = this.#words;
    const fixed = isIpv4 ? IPV4_FIXED : IPV6_FIXED;
    for (let index = 0; (index + 1) * WORD <= length; index++)
      words[index] = memory.view.getInt32(start + index * WORD) & (fixed[index] ?? -1);
    this.#lastWord = memory.view.getInt32(payload - WORD);
    this.#partialSum = 0;
    for (let index = 0; index * WORD < ipv4.HEADER_LENGTH; index++)
      this.#partialSum += halves(words[index] ?? 0);
  }

  /** Puts the headers before a packet, with a zero UDP checksum. Returns where the UDP header lies. */
  pushHeaders(packet: Packet, { trafficClass, ttl, sourcePort }: Departure): number {
    const { view, start: payload, end } = packet;
    const words = this.#words;
    const at = payload - this.#length;
    const header = at + this.#ipLength;
    const ports = this.#ipLength >> 2;
    view.setInt32(payload - WORD, this.#lastWord);
    for (let index = ports + 2; at + (index + 1) * WORD < payload; index++)
      view.setInt32(at + index * WORD, words[index] ?? 0);
    view.setInt32(header, (sourcePort << 16) | (words[ports] ?? 0));
    view.setInt32(header + udp.Field.length, (end - header) << 16);
    packet.start = at;
    if (this.#ipLength !== ipv4.HEADER_LENGTH) {
      this.#pushIpv6(packet, trafficClass, ttl);
      return header;
    }
    const checksum = finish(fold(this.#partialSum + trafficClass + (end - at) + (ttl << 8)));
    view.setInt32(at, (words[0] ?? 0) | (trafficClass << 16) | (end - at));
    view.setInt32(at + 4, words[1] ?? 0);
    view.setInt32(at + 8, (words[2] ?? 0) | (ttl << 24) | checksum);
    view.setInt32(at + 12, words[3] ?? 0);
    view.setInt32(at + 16, words[4] ?? 0);
    packet.kind = 'ipv4';
    return header;
  }

  #pushIpv6(packet: Packet, trafficClass: number, ttl: number): void {
    const { view, start: at, end, flowHash } = packet;
    const words = this.#words;
    view.setInt32(at, (words[0] ?? 0) | (trafficClass << 20) | (flowHash & ipv6.FLOW_LABEL));
    view.setInt32(at + 4, (words[1] ?? 0) | ((end - at - ipv6.HEADER_LENGTH) << 16) | ttl);
    for (let index = 2; index * WORD < ipv6.HEADER_LENGTH; index++)
      view.setInt32(at + index * WORD, words[index] ?? 0);
    packet.kind = 'ipv6';
  }
}

/** One tunnel's. They hold until its MTU, port or signals change, which is all of it that can. */
export class SendTemplates {
  readonly #templates: SendTemplate[] = [];
  readonly #signals = new lisp.Signals();
  #mtu = 0;
  #count = 0;
  #oldest = 0;
  /** For how many packets in a row the MTU or the signals have changed. */
  #changes = 0;

  find(shape: number, mtu: number, signals: lisp.Signals): SendTemplate | undefined {
    if (mtu !== this.#mtu || !areSame(signals, this.#signals)) this.#forget(mtu, signals);
    else this.#changes = 0;
    for (let index = 0; index < this.#count; index++) {
      const template = this.#templates[index];
      if (template?.shape === shape) return template;
    }
    return undefined;
  }

  /** For a shape that `find` has just missed. No template is made while every packet would void it. */
  add(shape: number, plan: Plan, limit: number): SendTemplate | undefined {
    if (this.#changes > 1) return undefined;
    const isFull = this.#count === MOST_TEMPLATES;
    if (isFull) this.#oldest = (this.#oldest + 1) % MOST_TEMPLATES;
    const index = isFull ? this.#oldest : this.#count++;
    const template = this.#templates[index] ?? new SendTemplate();
    this.#templates[index] = template;
    template.shape = shape;
    template.plan = plan;
    template.limit = limit;
    template.hasHeaders = false;
    return template;
  }

  clear(): void {
    this.#count = 0;
  }

  #forget(mtu: number, signals: lisp.Signals): void {
    this.clear();
    this.#changes = Math.min(2, this.#changes + 1);
    this.#mtu = mtu;
    copySignals(signals, this.#signals);
  }
}
