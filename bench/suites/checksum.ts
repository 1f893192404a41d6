import { pattern } from '@support/bytes.ts';
import { Meter, SumMemory } from '@underpass/checksum';
import { rateInC } from '../baselines/c.ts';
import { compare, rate } from '../harness.ts';

const memory = new SumMemory(65_536);
const meter = new Meter();
memory.bytes.set(pattern(65_536));

function sumMany(length: number): void {
  for (let count = 0; count < 1000; count++) memory.sum(0, length, meter);
}

for (const length of [1500, 65_536]) {
  await compare(
    { work: `Checksum of ${length} bytes`, baseline: 'C loop', unit: 'GB/s', reach: { atLeast: 1.5 } },
    () => (rate(1000, () => sumMany(length)) * length) / 1e9,
    () => (rateInC('sum', String(length)) * length) / 1e9,
  );
}
