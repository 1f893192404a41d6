import { add } from './arithmetic.ts';
import { Meter, SumMemory } from './memory.ts';

const SCRATCH_SIZE = 0x10000;
const unread = new Meter();
let scratch: SumMemory | undefined;

/** The sum of bytes that lie anywhere. It copies them; `SumMemory` sums in place. */
export function sum(bytes: Uint8Array): number {
  scratch ??= new SumMemory(SCRATCH_SIZE);
  let total = 0;
  for (let at = 0; at < bytes.length; at += SCRATCH_SIZE) {
    const part = bytes.subarray(at, at + SCRATCH_SIZE);
    scratch.bytes.set(part);
    total = add(total, scratch.sum(0, part.length, unread));
  }
  return total;
}
