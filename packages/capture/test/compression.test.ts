import { concat, fromHex } from '@support/bytes.ts';
import { integers, pcapFile } from '@support/capture-files.ts';
import { mutationRuns, mutationsOf } from '@support/mutation.ts';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { CaptureError, CaptureReader } from '../src/index.ts';
import { readAll } from './read-all.ts';

const PACKETS = [0x61, 0x62, 0x63].map((byte) => new Uint8Array(100).fill(byte));
/** A pcap file of those, as zstd 1.5.4, `lz4 -BX` and `lz4 -l` 1.9.4 pack it. */
const LZ4_BLOCK =
  '38000000 86d4c3b2a1020004000100360400010d0023006404001f610100500478000474001f620100501302ec000474001f6301004b506363636363';
const FILES = {
  zstd: fromHex(
    '28b52ffd 0458 6d0100 98d4c3b2a10200040004000100646164620200630a00004f728707008600971838d9c30b00976ee7188019065c 5cd1e51d',
  ),
  lz4: fromHex(`04224d18 7440bd ${LZ4_BLOCK} cfb3cb9b 00000000 ffb302a9`),
  'legacy lz4': fromHex(`02214c18 ${LZ4_BLOCK}`),
};
const SKIPPABLE = fromHex('5e2a4d18 03000000 aabbcc');

const zstdBlock = (type, size, content, isLast = false) =>
  concat(integers(3, [(size << 3) | (type << 1) | Number(isLast)]), content);
const storedZstd = (bytes) => concat(fromHex('28b52ffd 0058'), zstdBlock(0, bytes.length, bytes, true));
const storedLz4 = (bytes) =>
  concat(fromHex('04224d18 604082'), integers(4, [0x80000000 + bytes.length]), bytes, new Uint8Array(4));

describe.each(Object.entries(FILES))('%s', (_, file) => {
  test('is read whole, and byte by byte from a reused buffer', async () => {
    function* reusing() {
      const buffer = new Uint8Array(1);
      for (const byte of file) yield buffer.fill(byte);
    }
    for (const source of [file, reusing()]) {
      const { packets, reader } = await readAll(source);
      expect([packets, reader.warnings]).toEqual([PACKETS, []]);
    }
  });

  test('may stand among skippable frames and further frames', async () => {
    const record = pcapFile([PACKETS[0]]).subarray(24);
    const { packets } = await readAll(
      concat(SKIPPABLE, file, SKIPPABLE, storedZstd(record), storedLz4(record), SKIPPABLE),
    );
    expect(packets).toEqual([...PACKETS, PACKETS[0], PACKETS[0]]);
  });

  test('cut anywhere in a later frame, it gives the earlier ones and a warning', async () => {
    const next = storedZstd(pcapFile([PACKETS[0]]).subarray(24));
    for (let length = 1; length < next.length; length++) {
      const { packets, reader } = await readAll(concat(file, next.subarray(0, length)));
      expect([packets, reader.warnings]).toEqual([PACKETS, [expect.stringContaining('is cut short')]]);
    }
  });

  test('cut inside its first block, it says so', async () => {
    await expect(readAll(file.subarray(0, 30))).rejects.toThrow(/cut short inside its first block/);
  });

  test('mutated, it is read or refused with a CaptureError', async () => {
    const property = fc.asyncProperty(mutationsOf([file]), async (bytes) => {
      await readAll(bytes).catch((error) => expect(error).toBeInstanceOf(CaptureError));
    });
    await fc.assert(property, mutationRuns(200));
  });
});

const changed = (file, at) => file.with(at, file.at(at) ^ 1);

test.each([
  ["a change in zstd's content", changed(FILES.zstd, 25), /zstd data is damaged: its checksum/],
  ["a change in lz4's header", changed(FILES.lz4, 6), /lz4 data is damaged: its header's checksum/],
  ['a change in an lz4 block', changed(FILES.lz4, 66), /lz4 data is damaged: a block's checksum/],
  ["a change in lz4's checksum", changed(FILES.lz4, -1), /lz4 data is damaged: its checksum/],
  ['bytes after a frame', concat(FILES.zstd, fromHex('01020304')), /no frame starts at byte 58/],
  ['a huge window', fromHex('28b52ffd 0090'), /window of 268435456 bytes is over the limit/],
  [
    'a frame that is longer than references can reach',
    fromHex('28b52ffd 8088 00000004'),
    /over the limit of 33554432; .*zstd -d/,
  ],
  ['a dictionary', fromHex('28b52ffd 0158 07'), /needs a dictionary/],
  ['a huge block', concat(fromHex('04224d18 604082'), integers(4, [65537])), /block claims 65537 bytes/],
])('%s is refused', async (_, file, message) => {
  await expect(readAll(file)).rejects.toThrow(message);
});

test.each([
  ['large blocks', '58', 1 << 17],
  ['empty blocks under a large window', '70', 0],
])('a zstd bomb of %s is refused', async (_, window, size) => {
  // A record that takes eight large blocks, so that the reader has few to make.
  const header = integers(4, [0, 0, 8 * size, 8 * size]);
  const record = concat(zstdBlock(0, 16, header), ...Array(8).fill(zstdBlock(1, size, fromHex('00'))));
  const blocks = size ? record : zstdBlock(1, 0, fromHex('00'));
  const file = [storedZstd(pcapFile([])), fromHex(`28b52ffd 00${window}`), ...Array(5000).fill(blocks)];
  const reading = async () => {
    for await (const _ of new CaptureReader(file));
  };
  await expect(reading()).rejects.toThrow(/zstd data expands past the limit of 500 times/);
});

test('a zstd frame of unstated length is read as far as its references cannot be wrong', async () => {
  const record = concat(
    zstdBlock(0, 16, integers(4, [0, 0, 1 << 20, 1 << 20])),
    ...Array(8).fill(zstdBlock(1, 1 << 17, fromHex('00'))),
  );
  // The window is 36 MiB.
  const file = [storedZstd(pcapFile([])), fromHex('28b52ffd 0079'), ...Array(33).fill(record)];
  let count = 0;
  const reading = async () => {
    for await (const records of new CaptureReader(file)) count += records.length;
  };
  await expect(reading()).rejects.toThrow(/window of 37748736 bytes is over the limit of 33554432/);
  expect(count).toBe(31);
});
