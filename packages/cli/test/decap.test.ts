import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { concat, fromHex, pattern } from '@support/bytes.ts';
import { pcapFile, readPcap } from '@support/capture-files.ts';
import { ETHERNET, filter, newFolder, RAW } from '@support/capture-tools.ts';
import { runCli } from '@support/cli.ts';
import { ethernet, ipv4, ipv6, tcp, udp } from '@support/packets.ts';
import { capturePath } from '@support/paths.ts';
import { inUdp } from '@support/tunnel-samples.ts';
import { CaptureReader } from '@underpass/capture';
import { describe, expect, test } from 'vitest';

const OUTER_CAPTURES = readdirSync(capturePath(''), { recursive: true }).filter((name) =>
  name.endsWith('.outer.pcap'),
);

const INNER = ipv4(tcp({ payload: pattern(50) }));
const SEEDED = ipv4(tcp({ payload: pattern(50), checksum: 'seed' }));
const GUE = ipv4(inUdp(6080, '00040000', INNER));
const ARP = ethernet(pattern(28), { etherType: 0x0806 });
const withoutAddresses = (packet) => concat(new Uint8Array(12), fromHex('0800'), packet);
const times = ({ records }) => records.map(({ seconds, fraction }) => [seconds, fraction]);

test('there are captures to test against', () => {
  expect(OUTER_CAPTURES).toHaveLength(12);
});

test.each(OUTER_CAPTURES)('%s becomes what the receiver saw', async (name) => {
  const result = await filter('decap', readFileSync(capturePath(name)));
  const { linkType, packets } = readPcap(capturePath(name.replace('outer', 'inner')));
  expect(result).toMatchObject({ status: 0, linkType, packets, nanoseconds: false });
  expect(times(result)).toEqual(times(readPcap(capturePath(name))));
});

describe('when tunnelled and plain packets mix', () => {
  const PLAIN = ethernet(ipv6(udp()), { tags: [5] });
  const many = Array(5000).fill(ethernet(GUE));
  const FILE = pcapFile([...many, ARP, ethernet(GUE), PLAIN], { nanoseconds: true });
  const EXPECTED = pcapFile(
    [...many.map(() => withoutAddresses(INNER)), ARP, withoutAddresses(INNER), PLAIN],
    { nanoseconds: true },
  );

  test('a pcap file becomes Ethernet, however late the first plain frame comes', async () => {
    const cwd = newFolder();
    writeFileSync(join(cwd, 'in'), FILE);
    const { status, stderr } = await runCli(['decap', 'in', 'out'], { cwd });
    expect([status, stderr]).toEqual([
      0,
      'underpass: read 5,003 packets, decapsulated 5,001, passed 2 unchanged\n',
    ]);
    expect(readFileSync(join(cwd, 'out')).equals(EXPECTED)).toBe(true);
    expect(readdirSync(cwd)).toEqual(['in', 'out']);
  });

  test('so does a pipe', async () => {
    expect((await runCli(['decap', '-', '-'], { input: FILE })).bytes.equals(EXPECTED)).toBe(true);
  });

  test('a pipe loses nothing when frames with a check sequence come long before the first tunnel', async () => {
    const frames = [...Array(3000).fill(ARP), ethernet(GUE)].map((frame) => concat(frame, pattern(4)));
    const { bytes } = await runCli(['decap', '-', '-'], {
      input: pcapFile(frames, { linkType: 0x24000001 }),
    });
    expect(bytes.equals(pcapFile([...Array(3000).fill(ARP), withoutAddresses(INNER)]))).toBe(true);
  });

  test('pcapng gives each packet its own link type', async () => {
    const out = join(newFolder(), 'out.pcapng');
    await runCli(['decap', '-', out], { input: pcapFile([ethernet(GUE), ARP]) });
    const records = [];
    for await (const batch of new CaptureReader(readFileSync(out))) records.push(...batch);
    expect(records).toMatchObject([
      { linkType: RAW, bytes: INNER, seconds: 1700000000, nanoseconds: 5000 },
      { linkType: ETHERNET, bytes: ARP },
    ]);
  });

  test('--link raw counts what it cannot hold', async () => {
    const result = await filter('decap', pcapFile([ethernet(GUE), ARP, PLAIN]), '--link', 'raw');
    expect(result).toMatchObject({ status: 1, linkType: RAW, packets: [INNER, ipv6(udp())] });
    expect(result.stderr).toContain('left out 1 packet');
  });
});

test('a capture with no tunnel keeps its link type and its bytes', async () => {
  const file = pcapFile([concat(fromHex('02000000'), INNER)], { linkType: 0 });
  const { status, bytes, stderr } = await filter('decap', file);
  expect([status, new Uint8Array(bytes)]).toEqual([0, file]);
  expect(stderr).toContain('name its plane with --as');
});

test('only one layer is stripped, and --as names a plane on another port', async () => {
  expect((await filter('decap', [ipv6(inUdp(5555, '00040000', GUE))], '--as', 'GUE')).packets).toEqual([GUE]);
});

test('an unknown critical option is a warning', async () => {
  const packet = ipv4(inUdp(6081, '02406558 00006400 ffff8101 00000000', ethernet(INNER)));
  const result = await filter('decap', [packet]);
  expect(result).toMatchObject({ status: 0, packets: [ethernet(INNER)] });
  expect(result.stderr).toContain('warning: an endpoint would drop as unknown-critical-option');
});

test('NSH comes out in a frame', async () => {
  const nsh = concat(fromHex('0fc20201 000309ff'), INNER);
  const { packets } = await filter('decap', [ipv4(inUdp(4790, '0c000004 00006400', nsh))]);
  expect(packets).toEqual([concat(new Uint8Array(12), fromHex('894f'), nsh)]);
});

test('a tunnel packet that cannot be opened is kept, and is a finding', async () => {
  const packet = ipv4(inUdp(6080, '1f040000', INNER));
  const result = await filter('decap', [packet]);
  expect(result).toMatchObject({ status: 1, packets: [packet] });
  expect(result.stderr).toContain('passed unchanged as malformed-tunnel');
});

describe('RCO', () => {
  const remote = (more) => ipv4(inUdp(6080, '01040200 00140024', SEEDED, more));

  test('is restored under an outer checksum that was captured before offload', async () => {
    expect(await filter('decap', [remote({ checksum: 'seed' })])).toMatchObject({
      status: 0,
      packets: [INNER],
    });
  });

  test('does not make a corrupt packet look good', async () => {
    const result = await filter('decap', [remote().with(-1, 0)]);
    expect(result).toMatchObject({ status: 1, packets: [INNER.with(-1, 0)] });
    expect(result.stderr).toContain('bad-outer-checksum');
  });

  test('is restored in a record that the snap length cut, which stays marked as cut', async () => {
    const cut = (length) => ({ bytes: remote().subarray(0, length), originalLength: remote().length });
    expect(await filter('decap', [cut(80), cut(30)])).toMatchObject({
      status: 0,
      records: [{ bytes: INNER.subarray(0, 44), originalLength: INNER.length }, cut(30)],
    });
  });
});

test('congestion that the inner packet cannot show drops it', async () => {
  const congested = (tos) => ipv4(inUdp(6080, '00040000', ipv4(udp(), { tos })), { tos: 3 });
  const result = await filter('decap', [congested(0), congested(2)]);
  expect(result).toMatchObject({ status: 1, packets: [ipv4(udp(), { tos: 3 })] });
  expect(result.stderr).toContain('dropped as ecn-not-capable');
});

test('a GTE stream is followed through split, repeated and reordered segments', async () => {
  const message = concat(fromHex('0000005e 00040000'), INNER);
  const stream = concat(message, message, message.subarray(0, 9));
  const segment = (at, end) =>
    ipv4(tcp({ destinationPort: 6080, sequence: at, payload: stream.subarray(at, end) }));
  const result = await filter('decap', [segment(0, 30), segment(120), segment(0, 30), segment(30, 120)]);
  expect(result).toMatchObject({ status: 1, packets: [INNER, INNER] });
  expect(result.stderr).toContain('dropped as gte-stream');
});

test('GUE fragments are reassembled, and one left over is counted', async () => {
  const piece = (word, id, part) =>
    ipv4(inUdp(6080, `02${word === '0001' ? '04' : '3b'}0800 ${word} 04 00000000${id}`, part));
  const [first, second] = [INNER.subarray(0, 48), INNER.subarray(48)];
  const result = await filter('decap', [
    piece('0001', '08', first),
    piece('0030', '07', second),
    piece('0001', '07', first),
  ]);
  expect(result).toMatchObject({ status: 1, packets: [INNER] });
  expect(result.stderr).toContain('dropped as gue-reassembly');
});

test('a cut record of any plane never yields a byte that was not captured', async () => {
  const inner = ipv4(tcp({ payload: pattern(50) }), { id: 0, fragment: 0x4000 });
  for (const options of [['lisp-compact'], ['lisp-compact2'], ['gue', '--rco'], ['nvgre'], ['gte']]) {
    const whole = (await filter('encap', [inner], '--as', ...options)).packets.at(-1);
    const cuts = Array.from(whole, (_, length) => ({
      bytes: whole.subarray(0, length),
      originalLength: whole.length,
    }));
    const { records } = await filter('decap', cuts);
    expect(records).toHaveLength(cuts.length);
    for (const { bytes, originalLength } of records) {
      const source = originalLength === inner.length ? inner : whole;
      expect([bytes, bytes.length < originalLength]).toEqual([source.subarray(0, bytes.length), true]);
    }
  }
});
