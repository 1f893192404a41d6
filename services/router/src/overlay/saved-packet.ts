import {
  type Arena,
  classify,
  DESCRIPTOR_LENGTH,
  type Packet,
  readDescriptor,
  writeDescriptor,
} from '@underpass/dataplane';

/** A copy of a packet, with its offload state, that outlives the arena's resets. */
export class SavedPacket {
  readonly #bytes: Uint8Array;
  readonly #descriptor = new DataView(new ArrayBuffer(DESCRIPTOR_LENGTH));

  constructor(packet: Packet) {
    this.#bytes = packet.bytes().slice();
    writeDescriptor(packet, this.#descriptor, 0);
  }

  /** A new classified packet each time. */
  restore(arena: Arena): Packet {
    const packet = arena.load(this.#bytes, 'ipv4', 0);
    readDescriptor(packet, this.#descriptor, 0);
    classify(packet);
    return packet;
  }
}
