import { SumMemory } from '@underpass/checksum';
import { Outline } from './outline.ts';
import { type PacketOptions, walkPacket } from './start.ts';

/** It is the longest record that a capture may hold. */
const MAX_PACKET_LENGTH = 1 << 20;

/** Outlines one packet after another, each copied to the start of memory in which it can be summed. */
export class Walker {
  readonly memory: SumMemory = new SumMemory(MAX_PACKET_LENGTH);
  readonly outline: Outline = new Outline(this.memory.view);

  walk(bytes: Uint8Array, options: PacketOptions): Outline {
    this.memory.bytes.set(bytes);
    walkPacket(this.outline, bytes.length, options);
    return this.outline;
  }
}
