import { add, Meter, pseudoHeaderSum, VALID } from '@underpass/checksum';
import { ip, tcp, transport, udp } from '@underpass/codecs/wire';
import { Batch, type Packet } from '@underpass/dataplane';
import { loadInPlace } from '@underpass/fabric';
import type { Outcome } from '../ticket.ts';
import type { FlowArena } from './flow-arena.ts';
import type { FlowGenerator, Manifest } from './generator.ts';
import { destinationPortOf, NUMBER_LENGTH, noiseOffset, sourcePortOf } from './streams.ts';

/** A link that duplicates a frame delivers the copy right behind it. */
function isCopy(packet: Packet, previous: Packet): boolean {
  return packet.id === previous.id && Buffer.compare(packet.bytes(), previous.bytes()) === 0;
}

/** Judges what arrives by its bytes, against what was sent under its id. */
export class FlowVerifier {
  readonly findings = { corrupt: 0, duplicate: 0, misdelivered: 0, outOfOrder: 0 };
  readonly #generator: FlowGenerator;
  readonly #site: string;
  /** For each stream, the position after the furthest that has arrived. */
  readonly #frontiers: Uint32Array;
  readonly #batch = new Batch();
  readonly #unread = new Meter();
  /** The payload that the message in hand has delivered twice, and that has been counted as such. */
  #repeatedBytes = 0;

  constructor(generator: FlowGenerator, site: string) {
    this.#generator = generator;
    this.#site = site;
    this.#frontiers = new Uint32Array(generator.streamCount);
  }

  check(arena: FlowArena, outcome: Outcome, manifest: Manifest): void {
    const { message } = outcome;
    if (message === undefined || outcome.deliveries.length === 0) return;
    arena.reset();
    this.#batch.clear();
    loadInPlace(message.packets, arena, this.#batch);

    const corruptBefore = this.findings.corrupt;
    let surplus = 0;
    this.#repeatedBytes = 0;
    for (let index = 0; index < this.#batch.count; index++) {
      const packet = this.#batch.at(index);
      if (!outcome.settles(packet.id)) continue;
      if (index > 0 && isCopy(packet, this.#batch.at(index - 1))) {
        this.findings.duplicate++;
        continue;
      }
      if (message.envelope.to !== this.#site) this.findings.misdelivered++;
      if (!this.#checkPacket(arena, packet, manifest)) this.findings.corrupt++;
      surplus += packet.length - this.#generator.maker.headersLength;
    }
    // What is left of a dropped packet is of no known length.
    if (outcome.drops.length > 0 && this.#generator.isTcp) return;
    // Sound pieces must still add up to what was sent: a segment could be missing, or there twice.
    for (let id = 0; id < manifest.count; id++) if (outcome.delivers(id)) surplus -= manifest.sizeOf(id);
    surplus -= this.#repeatedBytes;
    if (surplus > 0) this.findings.duplicate++;
    else if (surplus < 0 && this.findings.corrupt === corruptBefore) this.findings.corrupt++;
  }

  #checkPacket(arena: FlowArena, packet: Packet, manifest: Manifest): boolean {
    const stream = manifest.streamOf(packet.id);
    if (!this.#hasSoundHeaders(packet, stream)) return false;
    const { isTcp, maker, salt } = this.#generator;
    const payload = packet.start + maker.headersLength;
    const size = packet.end - payload;
    const sentAt = manifest.positionOf(packet.id);
    const position = isTcp ? packet.view.getUint32(packet.ip.transport + tcp.Field.sequence) : sentAt;
    if ((position - sentAt) >>> 0 > manifest.sizeOf(packet.id)) return false;

    const numbered = !isTcp && size >= NUMBER_LENGTH ? NUMBER_LENGTH : 0;
    if (numbered > 0 && packet.view.getUint32(payload) !== position) return false;
    if (!arena.holdsNoise(packet, payload + numbered, noiseOffset(salt, stream, position) + numbered))
      return false;
    this.#notePosition(stream, position, isTcp ? size : 1);
    return true;
  }

  #hasSoundHeaders(packet: Packet, stream: number): boolean {
    const { view, memory, ip: layout } = packet;
    const { header, addressWords, addressSum, headersLength } = this.#generator.maker;
    if (layout.parse(view, packet.start, packet.end) !== 'ok' || layout.end !== packet.end) return false;
    const at = layout.transport;
    if (layout.version !== header.version || layout.protocol !== header.protocol) return false;
    if (at + transport.headerLength(view, layout) !== packet.start + headersLength) return false;
    if (layout.version === 4 && memory.sum(packet.start, at, this.#unread) !== VALID) return false;

    const source = packet.start + ip.addressesField(header.version);
    for (let index = 0; index < addressWords.length; index++) {
      if (view.getInt32(source + 4 * index) !== addressWords[index]) return false;
    }
    const seed = pseudoHeaderSum(addressSum, header.protocol, packet.end - at);
    return (
      view.getUint16(at + udp.Field.sourcePort) === sourcePortOf(stream) &&
      view.getUint16(at + udp.Field.destinationPort) === destinationPortOf(stream) &&
      add(seed, memory.sum(at, packet.end, this.#unread)) === VALID
    );
  }

  #notePosition(stream: number, position: number, length: number): void {
    const behind = ((this.#frontiers[stream] ?? 0) - position) | 0;
    // Receive offload merges the copy of a TCP segment with those that follow, so it is no exact copy any more.
    if (behind > 0 && behind <= length && this.#generator.isTcp) {
      this.findings.duplicate++;
      this.#repeatedBytes += behind;
    } else if (behind > 0) {
      this.findings.outOfOrder++;
      return;
    }
    this.#frontiers[stream] = position + length;
  }
}
