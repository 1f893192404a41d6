import { gzipSync } from 'node:zlib';
import { concat, fromHex, pattern } from '@support/bytes.ts';
import { integers, pcapFile } from '@support/capture-files.ts';
import { mutationRuns, mutationsOf } from '@support/mutation.ts';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { CaptureError, CaptureReader, ethernetFrameOf, MAX_RECORD_LENGTH, packetOf } from '../src/index.ts';
import { readAll } from './read-all.ts';

function pcapngBlocks(littleEndian = true) {
  const [u16, u32, u64] = [2, 4, 8].map(
    (size) =>
      (...values) =>
        integers(size, values, littleEndian),
  );
  const pad = (bytes) => concat(bytes, new Uint8Array(-bytes.length & 3));
  const block = (type, ...parts) => {
    const body = pad(concat(...parts));
    return concat(u32(type, body.length + 12), body, u32(body.length + 12));
  };
  const timed = (ticks, bytes) => concat(u32(ticks >> 32n, ticks, bytes.length, bytes.length), pad(bytes));
  return {
    u32,
    u64,
    block,
    option: (code, value) => concat(u16(code, value.length), pad(value)),
    section: block(0x0a0d0d0a, u32(0x1a2b3c4d), u16(1, 0), u64(-1)),
    link: (type, ...options) => block(1, u16(type, 0), u32(0), ...options),
    packet: (link, ticks, bytes, ...options) => block(6, u32(link), timed(ticks, bytes), ...options),
    obsolete: (link, ticks, bytes) => block(2, u16(link, 7), timed(ticks, bytes)),
  };
}

const PACKETS = [pattern(61), pattern(0), pattern(300)];
const ng = pcapngBlocks();
const PCAP = pcapFile(PACKETS);
const PCAPNG = concat(
  ng.section,
  ng.link(1, ng.option(9, fromHex('09'))),
  ...PACKETS.map((bytes) => ng.packet(0, 5n, bytes, ng.option(2, ng.u32(1)))),
);
const FILES = {
  pcap: PCAP,
  pcapng: PCAPNG,
  'gzipped pcap': gzipSync(PCAP),
  'gzipped pcapng': gzipSync(PCAPNG),
};

describe('pcap', () => {
  test.each([
    [true, false, 123456000],
    [false, false, 123456000],
    [true, true, 123456],
    [false, true, 123456],
  ])('little-endian %s, nanoseconds %s', async (littleEndian, nanoseconds, expected) => {
    const packet = { bytes: pattern(20), originalLength: 99, seconds: 0xfffffff0, fraction: 123456 };
    const { reader, records } = await readAll(
      pcapFile([packet], { linkType: 101, littleEndian, nanoseconds }),
    );
    expect(records).toEqual([
      {
        seconds: 0xfffffff0,
        nanoseconds: expected,
        linkType: 101,
        bytes: pattern(20),
        originalLength: 99,
        fcsLength: 0,
      },
    ]);
    expect(reader.precision).toBe(nanoseconds ? 'nanoseconds' : 'microseconds');
  });

  test.each([
    ['modified', '34cdb2a1 0200 0400', '', '03000000 09000000 02000000 0008 04 00', 5000],
    ["Ixia's software", 'ab01001c 0200 0400', '13000000', '03000000 09000000', 5000],
    ["Ixia's hardware", 'ac01001c 0200 0400', '13000000', '03000000 09000000', 5],
    ['version 2.2', 'd4c3b2a1 0200 0200', '', '09000000 03000000', 5000],
  ])('%s pcap is read', async (_, start, extra, lengths, nanoseconds) => {
    const record = `07000000 05000000 ${lengths} aabbcc`;
    const file = fromHex(`${start} 00000000 00000000 03000000 01000000 ${extra} ${record} ${record}`);
    const expected = { seconds: 7, nanoseconds, bytes: fromHex('aabbcc'), originalLength: 9 };
    expect((await readAll(file)).records).toMatchObject([expected, expected]);
  });

  test.each([0, 20, 0xffffffff])('a declared snap length of %i cuts nothing', async (snapLength) => {
    const file = pcapFile(PACKETS);
    file.set(ng.u32(snapLength), 16);
    expect((await readAll(file)).packets).toEqual(PACKETS);
  });

  test('a file of no records still tells its link type', async () => {
    const { reader, records } = await readAll(pcapFile([], { linkType: 113 }));
    expect([reader.linkType, records, reader.warnings]).toEqual([113, [], []]);
  });

  test('the upper bits of the link type declare a frame check sequence', async () => {
    const { records } = await readAll(pcapFile([pattern(64)], { linkType: 0x24000001 }));
    expect(records[0]).toMatchObject({ linkType: 1, fcsLength: 4 });
  });
});

describe('pcapng', () => {
  test.each([
    ['06', 1700000000123456n, 1700000000, 123456000],
    ['09', 1700000000123456789n, 1700000000, 123456789],
    ['09', 4000000000999999999n, 4000000000, 999999999],
    ['03', 1700000000123n, 1700000000, 123000000],
    ['8a', 1700000000n * 1024n + 512n, 1700000000, 500000000],
    ['0c', 1000123456789500n, 1000, 123456789],
  ])('resolution %s keeps the time of %s ticks', async (resolution, ticks, seconds, nanoseconds) => {
    const file = concat(
      ng.section,
      ng.link(1, ng.option(9, fromHex(resolution))),
      ng.packet(0, ticks, pattern(1)),
    );
    expect((await readAll(file)).records).toMatchObject([{ seconds, nanoseconds }]);
  });

  test('sections have their own byte order and interfaces, and unknown blocks are skipped', async () => {
    const big = pcapngBlocks(false);
    const { records } = await readAll(
      concat(
        ...[ng.section, ng.link(1), ng.link(189), ng.link(101), ng.block(5, pattern(16))],
        ...[ng.packet(2, 0n, pattern(1)), ng.block(3, ng.u32(2), pattern(2))],
        ...[big.section, big.link(113, big.option(14, big.u64(100))), big.obsolete(0, 1000000n, pattern(3))],
      ),
    );
    expect(records).toMatchObject([
      { linkType: 101, bytes: pattern(1) },
      { linkType: 1, bytes: pattern(2) },
      { linkType: 113, bytes: pattern(3), seconds: 101 },
    ]);
  });

  test('an unknown link type costs no other interface its packets', async () => {
    const packets = [1, 0, 1].map((link) => ng.packet(link, 0n, pattern(4)));
    const { records } = await readAll(concat(ng.section, ng.link(189), ng.link(1), ...packets));
    expect(records.map((record) => record.linkType)).toEqual([1, 189, 1]);
  });

  test.each([true, false])("a packet's flags give its direction (little-endian %s)", async (littleEndian) => {
    const { section, link, packet, option, u32 } = pcapngBlocks(littleEndian);
    const packets = [0, 1, 2, 3, 0x86].map((flags) => packet(0, 0n, pattern(5), option(2, u32(flags))));
    const { records } = await readAll(concat(section, link(1), ...packets));
    expect(records.map((record) => record.direction)).toEqual([undefined, 'in', 'out', undefined, 'out']);
  });

  test('a frame check sequence is declared by the interface, in bits or bytes, or by the packet', async () => {
    const links = [
      ng.link(1, ng.option(13, fromHex('20'))),
      ng.link(1, ng.option(13, fromHex('04'))),
      ng.link(1),
    ];
    const packets = [0, 1, 2].map((link) => ng.packet(link, 0n, pattern(9)));
    const flagged = ng.packet(2, 0n, pattern(9), ng.option(1, pattern(5)), ng.option(2, ng.u32(4 << 5)));
    const { records } = await readAll(concat(ng.section, ...links, ...packets, flagged));
    expect(records.map((record) => record.fcsLength)).toEqual([4, 4, 0, 4]);
  });
});

describe.each(Object.entries(FILES))('%s', (_, file) => {
  test('reads the same however the chunks fall', async () => {
    expect((await readAll(Array.from(file, (byte) => Uint8Array.of(byte)))).packets).toEqual(PACKETS);
    await fc.assert(
      fc.asyncProperty(fc.array(fc.nat(file.length)), async (cuts) => {
        const edges = [0, ...cuts.sort((a, b) => a - b)];
        const { packets, reader } = await readAll(
          edges.map((at, index) => file.subarray(at, edges[index + 1])),
        );
        expect([packets, reader.warnings]).toEqual([PACKETS, []]);
      }),
    );
  });

  test.each([1, 50])('reads from a source that reuses a buffer of %i bytes', async (size) => {
    function* reusing() {
      const buffer = new Uint8Array(size);
      for (let at = 0; at < file.length; at += size) {
        buffer.set(file.subarray(at, at + size));
        yield buffer.subarray(0, file.length - at);
      }
    }
    const packets = [];
    for await (const records of new CaptureReader(reusing()))
      packets.push(...records.map(({ bytes }) => bytes.slice()));
    expect(packets).toEqual(PACKETS);
  });

  test('cut inside a record, it gives the whole records and a warning', async () => {
    const { packets, reader } = await readAll(file.subarray(0, file.length - 40));
    expect(packets).toEqual(PACKETS.slice(0, 2));
    expect(reader.warnings).toEqual([expect.stringContaining('ends inside a record')]);
  });

  test('mutated, it is read or refused with a CaptureError', async () => {
    const property = fc.asyncProperty(mutationsOf([file], 200), async (bytes) => {
      try {
        for (const record of (await readAll(bytes)).records) {
          expect(record.originalLength).toBeGreaterThanOrEqual(record.bytes.length);
          packetOf(record);
          ethernetFrameOf(record);
        }
      } catch (error) {
        expect(error).toBeInstanceOf(CaptureError);
      }
    });
    await fc.assert(property, mutationRuns(400));
  });
});

describe('refusals', () => {
  test.each([
    ['nothing', new Uint8Array(0), /it is empty/],
    ['text', Buffer.from('hello, world'), /not a capture file: it starts with 68656c6c/],
    ['half a header', PCAP.subarray(0, 10), /ends inside its file header/],
    ['xz', fromHex('fd377a585a00'), /compressed with xz; unpack it first, with `xz -d`/],
    ['zip', fromHex('504b0304 1400'), /compressed with zip/],
    ['tcpdump -n', Buffer.from('12:00:00.000000 IP 10.1.0.1 > 10.2.0.1: ICMP echo request'), /it is text/],
    ['an event trace', concat(fromHex('00000100'), new Uint8Array(68), fromHex('020002c0')), /etl2pcap/],
    ['bad gzip', fromHex('1f8b 0800 00000000 0003 ffffffff'), /gzip data is damaged/],
    ['an unknown link type', pcapFile([], { linkType: 127 }), /link type 127/],
    ['a missing interface', concat(ng.section, ng.packet(3, 0n, pattern(4))), /interface 3/],
    ['a huge block', concat(ng.section, ng.u32(6, 0x7ffffff0, 0)), /over the limit of 16777216/],
    ['endless interfaces', concat(ng.section, Buffer.alloc(20 * 65537, ng.link(1))), /65536 interfaces/],
  ])('%s', async (_, file, message) => {
    await expect(readAll(file)).rejects.toThrow(message);
  });

  test('a record at the limit is read, and one over it is refused after those before it', async () => {
    const file = concat(
      pcapFile([new Uint8Array(MAX_RECORD_LENGTH)]),
      ng.u32(0, 0, MAX_RECORD_LENGTH + 1, 0),
    );
    const lengths = [];
    const reading = async () => {
      for await (const records of new CaptureReader(file))
        lengths.push(...records.map((r) => r.bytes.length));
    };
    await expect(reading()).rejects.toThrow(/1048577 bytes is over the limit/);
    expect(lengths).toEqual([MAX_RECORD_LENGTH]);
  });

  test('a gzip bomb is refused', async () => {
    const member = gzipSync(pcapFile([new Uint8Array(MAX_RECORD_LENGTH)]).subarray(24));
    const reading = async () => {
      for await (const _ of new CaptureReader([gzipSync(pcapFile([])), ...Array(1000).fill(member)]));
    };
    await expect(reading()).rejects.toThrow(/limit of 500 times/);
  });

  test.each(['pcap', 'gzipped pcap'])("the source's own error passes through %s", async (name) => {
    async function* failing() {
      yield FILES[name].subarray(0, 30);
      throw new Error('upload cut off');
    }
    await expect(readAll(failing())).rejects.toThrow(/^upload cut off$/);
  });
});
