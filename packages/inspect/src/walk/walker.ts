import { MAX_RECORD_LENGTH } from '@underpass/capture';
import { SumMemory } from '@underpass/checksum';
import { Outline } from './outline.ts';
import type { PacketOptions } from './packet-options.ts';

/** An outline, with the memory in which its packets lie and can be summed. */
export class Walker {
  readonly memory: SumMemory;
  readonly outline: Outline;

  constructor(memory: SumMemory = new SumMemory(MAX_RECORD_LENGTH)) {
    this.memory = memory;
    this.outline = new Outline(memory.view);
  }

  /** Copies a packet to the start of the memory, and outlines it there. */
  walk(bytes: Uint8Array, options: PacketOptions): Outline {
    this.memory.bytes.set(bytes);
    return this.outline.walk(bytes.length, options);
  }
}
