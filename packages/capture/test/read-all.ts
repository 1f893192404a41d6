import { CaptureReader } from '../src/index.ts';

export async function readAll(source) {
  const reader = new CaptureReader(source);
  const records = [];
  for await (const batch of reader) records.push(...batch);
  return { reader, records, packets: records.map((record) => record.bytes) };
}
