import { MAX_RECORD_LENGTH } from '@underpass/capture';
import { SumMemory } from '@underpass/checksum';
import { Outline } from './outline.ts';
import type { PacketOptions } from './packet-options.ts';

/** Outlines one packet after another, each copied to the start of memory in which it can be summed. */
export class Walker {
  readonly memory: SumMemory = new SumMemory(MAX_RECORD_LENGTH);
  readonly outline: Outline = new Outline(this.memory.view);

  walk(bytes: Uint8Array, options: PacketOptions): Outline {
    this.memory.bytes.set(bytes);
    return this.outline.walk(bytes.length, options);
  }
}
