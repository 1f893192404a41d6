import { CaptureError } from '../error.ts';
import { gunzipped } from './gzip.ts';
import { type ByteSource, CutShort, damaged, Expansion, Input } from './input.ts';

const GZIP_MAGIC = 0x8b1f;
/** zstd and lz4 share these frames of other people's data. The low four bits are free. */
const SKIPPABLE_MAGIC = 0x184d2a50;

interface Compression {
  readonly name: string;
  /** Gives the function that reads one frame, from its magic on. Its libraries are loaded only now. */
  load(): Promise<(input: Input, expansion: Expansion) => AsyncGenerator<Uint8Array>>;
}

const FRAMED = new Map<number, Compression>([
  [0xfd2fb528, { name: 'zstd', load: async () => (await import('./zstd.ts')).zstdFrame }],
  [0x184d2204, { name: 'lz4', load: async () => (await import('./lz4.ts')).lz4Frame }],
  [0x184c2102, { name: 'lz4', load: async () => (await import('./lz4.ts')).legacyLz4Frame }],
]);

/** The chunks of `source`, unpacked if they start as gzip, zstd or lz4 does. */
export async function* unpacked(source: ByteSource, warnings: string[]): AsyncGenerator<Uint8Array> {
  const input = new Input(source);
  try {
    const magic = (await input.peekWord()) ?? 0;
    if (FRAMED.has(magic) || isSkippable(magic)) yield* frames(input, warnings);
    else yield* (magic & 0xffff) === GZIP_MAGIC ? gunzipped(input.rest()) : input.rest();
  } finally {
    input.close();
  }
}

async function* frames(input: Input, warnings: string[]): AsyncGenerator<Uint8Array> {
  const expansion = new Expansion();
  let name = 'compressed';
  let hasOutput = false;
  try {
    while (!(await input.hasEnded())) {
      const magic = await input.peekWord();
      if (magic === undefined) throw new CutShort();
      if (isSkippable(magic)) {
        await input.takeWord();
        await input.skip(await input.takeWord());
        continue;
      }
      const compression = FRAMED.get(magic);
      if (!compression) throw damaged(name, `no frame starts at byte ${input.position}`);
      name = compression.name;
      const readFrame = await compression.load();
      for await (const bytes of readFrame(input, expansion)) {
        hasOutput ||= bytes.length > 0;
        yield bytes;
      }
    }
  } catch (error) {
    if (!(error instanceof CutShort)) throw error;
    if (!hasOutput) throw new CaptureError(`the ${name} data is cut short inside its first block`);
    warnings.push(`the ${name} data is cut short; it was read up to its last whole block`);
  }
}

function isSkippable(magic: number): boolean {
  return (magic & ~0xf) === SKIPPABLE_MAGIC;
}
